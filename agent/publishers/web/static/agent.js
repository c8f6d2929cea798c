// Requests to the agent. A refusal is thrown, with the agent's own words.

const PATIENCE_MS = 60000;

export async function request(path, options = {}, patienceMs = PATIENCE_MS) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  let response;
  try {
    response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(patienceMs) });
  } catch {
    throw new Error("The agent did not answer.");
  }
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export async function get(path, query = {}, patienceMs = PATIENCE_MS) {
  return (await request(`${path}?${new URLSearchParams(query)}`, {}, patienceMs)).json();
}

export async function post(path, fields = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(fields) };
  return (await request(path, options)).json();
}

export const getResult = (id) => get(`page/results/${encodeURIComponent(id)}`);
