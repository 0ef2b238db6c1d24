// @ts-check
// Trades the token for a cookie.

import { call } from "./shell/api.js";
import { $, say } from "./shell/dom.js";

$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = new FormData(/** @type {HTMLFormElement} */ (event.target)).get("token");
  call("POST", "session", { token }).then(
    () => location.reload(),
    (error) => say($("problem"), error.message),
  );
});
