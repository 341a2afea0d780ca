// A choice of time range: a span back from some moment, or two times. The form has `span`, `since` and `until`.

export const inUtc = (input) => input.value && `${input.value}Z`;

export function rangeOf(form, end) {
  const { span, since, until } = form.elements;
  const isCustom = span.value === "custom";
  form.querySelector(".custom").hidden = !isCustom;
  if (isCustom) return { since: inUtc(since), until: inUtc(until) };
  return Number(span.value) && end ? { since: new Date(new Date(end) - 1000 * span.value).toISOString() } : {};
}
