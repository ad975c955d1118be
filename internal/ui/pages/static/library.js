// Selecting and deleting videos.

import { call } from "./api.js";
import { main, refresh } from "./content.js";
import { ask, tell } from "./feedback.js";

/** @typedef {{deleted: number, acknowledged: number, unacknowledged: number}} Deletion */

const batchSize = 200;

function boxes() {
  return [...main.querySelectorAll("input")].filter((input) => input.name === "video");
}

/** @param {number} n */
function videos(n) {
  return n === 1 ? "1 video" : `${n.toLocaleString("en")} videos`;
}

/** @param {EventTarget | null} changed */
export function showSelection(changed) {
  const all = document.getElementById("select-all"), button = document.getElementById("delete-selected");
  if (!(all instanceof HTMLInputElement && button instanceof HTMLButtonElement)) return;
  if (changed === all) for (const box of boxes()) box.checked = all.checked;
  const ticked = boxes().filter((box) => box.checked).length;
  all.checked = ticked === boxes().length;
  all.indeterminate = ticked > 0 && !all.checked;
  button.disabled = ticked === 0;
  button.textContent = ticked ? `Delete ${videos(ticked)}` : "Delete selected";
}

/**
 * @param {HTMLButtonElement} button
 * @returns {Promise<string[]>}
 */
async function idsFor(button) {
  if (button.dataset.delete === "one") return [button.value];
  if (button.dataset.delete === "selected") return boxes().filter((box) => box.checked).map((box) => box.value);
  /** @type {{id: string}[]} */
  const everything = await (await call("GET", "/api/v1/videos")).json();
  return everything.map((video) => video.id);
}

/** @param {Deletion} total */
function account({ deleted, acknowledged, unacknowledged }) {
  const done = `Deleted ${videos(deleted)}.`;
  if (unacknowledged) return `${done} The campus did not acknowledge ${unacknowledged}; it will be told when it can be reached.`;
  if (acknowledged) return `${done} Acknowledged by your parent, the master and every other live parent.`;
  return `${done} The campus was not being offered ${deleted === 1 ? "it" : "them"}, so nobody had to be told.`;
}

/** @param {HTMLButtonElement} button */
export async function deleteVideos(button) {
  const ids = await idsFor(button);
  const what = button.dataset.title ? `“\u2068${button.dataset.title}\u2069”` : `${button.dataset.delete === "all" && ids.length > 1 ? "all " : ""}${videos(ids.length)}`;
  if (!(await ask(`Delete ${what} from this computer?`, "Delete"))) return;
  const total = { deleted: 0, acknowledged: 0, unacknowledged: 0 };
  for (let done = 0; done < ids.length; done += batchSize) {
    tell(`Deleting ${videos(ids.length - done)}: waiting for the campus to acknowledge…`, true);
    const body = JSON.stringify({ ids: ids.slice(done, done + batchSize) });
    /** @type {Deletion} */
    const batch = await (await call("POST", "/api/v1/deletions", { body })).json();
    total.deleted += batch.deleted;
    total.acknowledged += batch.acknowledged;
    total.unacknowledged += batch.unacknowledged;
  }
  await refresh();
  tell(account(total));
}
