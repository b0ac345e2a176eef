// The live page's requests, and its token.
const LOST_AFTER_MS = 4000;

// The tokens to try: that of the link, and the last that worked at this origin. A link's token
// leaves the address bar, and is kept only once the server has accepted it.
const linkedToken = new URLSearchParams(location.search).get("token");
const tokens = [...new Set([linkedToken, localStorage.getItem("token")])].filter(isSendable);
history.replaceState(null, "", location.pathname);
let mayCommand = false;
let tokenWasRefused = Boolean(linkedToken) && !isSendable(linkedToken);

function isSendable(token) {
  return /^[ -~]+$/.test(token ?? "");
}

function request(path, options) {
  const headers = tokens.length ? { Authorization: `Bearer ${tokens[0]}` } : {};
  return fetch(path, { headers, signal: AbortSignal.timeout(LOST_AFTER_MS), ...options });
}

// Every answer to /api/state says whether the token is good.
async function requestState() {
  const answer = await request("api/state");
  if (!answer.ok && answer.status !== 401) return answer;
  const accepted = answer.headers.get("Dyncov-Token") === "accepted";
  if (accepted && !mayCommand) localStorage.setItem("token", tokens[0]);
  mayCommand = accepted;
  if (accepted) return answer;
  // Another tab may have been given a newer link.
  const [refused, kept] = [tokens.shift(), localStorage.getItem("token")];
  if (refused) refusedTokens.add(refused);
  tokenWasRefused ||= Boolean(refused);
  if (isSendable(kept) && !refusedTokens.has(kept) && !tokens.length) tokens.push(kept);
  return tokens.length ? requestState() : answer;
}

const refusedTokens = new Set();

const readingNeedsToken = () => state.reading_needs_token || !/^(localhost|127[.\d]+|\[::1])$/.test(location.hostname);

// A link cannot send a header, so where reading needs the token its address has it.
function withToken(path) {
  const address = new URL(path, location.href);
  if (readingNeedsToken() && tokens.length) address.searchParams.set("token", tokens[0]);
  return address.href;
}

// Gives `success` and `message`, also where there is no answer.
async function post(verb, fields) {
  try {
    const options = { method: "POST", body: JSON.stringify(fields), signal: AbortSignal.timeout(30000) };
    return await (await request(`api/${verb}`, options)).json();
  } catch {
    return { success: false, message: "no answer; it may or may not have been carried out" };
  }
}

