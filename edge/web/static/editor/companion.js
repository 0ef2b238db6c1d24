// @ts-check
// What of ESPresense-companion's configuration leaves the browser.

const NEEDED = /^["']?(floors|nodes|map)["']?\s*:/i;
const SECTION = /^["']?[\w-]+["']?\s*:/;

/** The text of a file in UTF-8, or in UTF-16 as some Windows editors save it. @param {Uint8Array} bytes */
export function decode(bytes) {
  const encoding = { 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** Only the sections that make a plan. The others hold the broker's password and the phones' keys.
 * Their lines are blanked, so that a message's line number still holds.
 * @param {string} text
 */
export function planOnly(text) {
  const lines = text.split(/\r\n?|\n/);
  const margin = Math.min(...lines.filter((line) => SECTION.test(line.trim())).map((line) => line.search(/\S/)));
  let needed = false;
  return lines
    .map((line) => {
      if (line.search(/\S/) === margin && SECTION.test(line.trim())) needed = NEEDED.test(line.trim());
      return needed ? line : "";
    })
    .join("\n");
}
