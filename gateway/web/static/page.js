// Keeps <main> fresh, says so when it cannot, and sends the operator's actions. The server writes every word.
"use strict";

const one = (selector, within = document) => within.querySelector(selector);
const main = one("main"), lost = one("#lost"), login = one("#login"), dialog = one("dialog");
const pollMs = 1000 * document.body.dataset.pollS;
const LOST_AFTER_MS = pollMs + 5000, WAITS_MS = 20000, TOKEN = "mgw-token";
const language = "lang=" + document.documentElement.lang;
let freshMs = Date.now(), asked = 0, timer, chosen;
let token = remembered();

function remembered(value) {
  try {  // a browser may forbid storage
    if (value !== undefined) sessionStorage.setItem(TOKEN, value);
    return sessionStorage.getItem(TOKEN) || "";
  } catch (error) {
    return value || "";
  }
}

function setToken(value) {
  token = remembered(value);
  one("#sign-out").hidden = !token;
  if (login) {
    login.hidden = !!token;
    freshMs = Date.now();
    if (!token) main.textContent = "";
  }
  if (dialog) one("#password").hidden = one("#password input").disabled = !!token;
}

async function request(path, body) {
  const stop = new AbortController();
  const timeout = setTimeout(() => stop.abort(), WAITS_MS);
  const headers = token && (body || login) ? { Authorization: "Bearer " + token } : {};
  if (body) headers["Content-Type"] = "application/json";
  try {
    const options = { method: body ? "POST" : "GET", body: body && JSON.stringify(body), headers, signal: stop.signal };
    const answer = await fetch(path + language, options);
    if (answer.status === 401 || answer.status === 403) setToken("");
    return { ok: answer.ok, text: await answer.text() };
  } finally {
    clearTimeout(timeout);
  }
}

async function post(name, body) {
  let answer, result;
  try {
    answer = await request("api/v1/" + name + "?", body);
    result = JSON.parse(answer.text);
  } catch (error) {
    throw new Error(document.body.dataset.unreachable);
  }
  if (!answer.ok) throw new Error(result.message);
  return result;
}

// Changes only what differs, so that focus, open details and a tap in progress survive.
function morph(old, fresh) {
  const olds = Array.from(old.childNodes), news = Array.from(fresh.childNodes);
  olds.slice(news.length).forEach((node) => node.remove());
  news.forEach((node, place) => {
    const own = olds[place];
    if (!own) return old.append(node);
    if (own.isEqualNode(node)) return;
    // A button is never reused for another action.
    if (own.nodeName !== node.nodeName || node.nodeType !== Node.ELEMENT_NODE || node.nodeName === "BUTTON") {
      return own.replaceWith(node);
    }
    for (const name of own.getAttributeNames()) {
      if (name !== "open" && !node.hasAttribute(name)) own.removeAttribute(name);
    }
    for (const { name, value } of node.attributes) {
      if (own.getAttribute(name) !== value) own.setAttribute(name, value);
    }
    morph(own, node);
  });
}

async function poll() {
  const turn = ++asked, beganMs = Date.now();
  clearTimeout(timer);
  if (!document.hidden && (token || !login)) {
    const answer = await request("./?part=1&").catch(() => ({ ok: false }));
    if (turn !== asked) return;
    if (answer.ok && (token || !login)) {
      const fresh = document.createElement("template");
      fresh.innerHTML = answer.text;
      morph(main, fresh.content);
      freshMs = beganMs;
    }
    showAge();
  }
  timer = setTimeout(poll, pollMs);
}

function showAge() {
  const ageMs = Date.now() - freshMs, text = one("p", lost);
  const [seconds, minutes, hours] = [1e3, 6e4, 36e5].map((unit) => Math.floor(ageMs / unit));
  lost.hidden = ageMs < LOST_AFTER_MS || (!!login && !token);
  document.body.classList.toggle("lost", !lost.hidden);
  const age = hours > 1 ? hours + " h" : minutes ? minutes + " min" : seconds + " s";
  if (!lost.hidden) text.textContent = text.dataset.text.replace("{age}", age);
}

function onSubmit(form, then) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = one(".main", form), password = form.elements.password;
    button.disabled = true;
    one(".error", form).textContent = "";
    try {
      if (!token) setToken((await post("login", { password: password.value })).token);
      await then();
      poll();
    } catch (error) {
      one(".error", form).textContent = error.message;
    }
    password.value = "";
    button.disabled = false;
  });
}

if (dialog) {
  const form = one("form", dialog);
  main.addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (!button) return;
    chosen = Object.assign({}, button.dataset);
    form.reset();
    one("h2", form).textContent = chosen.title;
    one(".effect", form).textContent = chosen.effect;
    one(".error", form).textContent = "";
    one("#minutes").hidden = !chosen.action || chosen.action === "auto";
    dialog.showModal();
  });
  one("#cancel").addEventListener("click", () => dialog.close());
  onSubmit(form, async () => {
    if (!dialog.open) return;  // cancelled while the password was being checked
    const { key, asset, action } = chosen;
    await (action ? post("override", { asset, action, minutes: +form.elements.minutes.value }) : post("ack", { key }));
    dialog.close();
  });
}
if (login) onSubmit(login, () => {});
one("#sign-out").addEventListener("click", () => post("logout", {}).catch(() => {}).then(() => setToken("")));
setToken(token);
if (pollMs) {
  timer = setTimeout(poll, login ? 0 : pollMs);
  setInterval(showAge, 1000);
  document.addEventListener("visibilitychange", () => { showAge(); poll(); });
}
