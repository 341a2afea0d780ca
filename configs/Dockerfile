# Untested. From the checkout: docker build -f configs/Dockerfile -t tailmon .
FROM python:3.12-slim
COPY pyproject.toml README.md LICENSE /source/
COPY monitor /source/monitor
RUN pip install --no-cache-dir "/source[apprise,avro,protobuf]" && rm -r /source \
    && useradd --create-home tailmon && install -d -o tailmon /data
USER tailmon
WORKDIR /data
# Compiles the estimators into the image. On another kind of processor they compile again, once a container.
RUN tailmon demo --out /tmp/demo && rm -r /tmp/demo
ENTRYPOINT ["tailmon"]
