// Asking the service.

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export function address(path, parameters = {}) {
  const url = new URL(`v1/${path}`, location.origin + location.pathname);
  for (const [name, value] of Object.entries(parameters)) if (value) url.searchParams.set(name, value);
  return url;
}

async function ask(url, options) {
  const reply = await fetch(url, { signal: AbortSignal.timeout(10000), cache: "no-store", ...options });
  if (!reply.ok) throw new Refusal(reply.status, (await reply.json()).detail);
  return reply.json();
}

export const get = (path, parameters) => ask(address(path, parameters));
export const list = async (path, parameters) => (await get(path, parameters)).items;
export const send = (path, body, method = "POST") =>
  ask(address(path), { method, headers: { "content-type": "application/json" }, body: body && JSON.stringify(body) });
