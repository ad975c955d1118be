// @ts-check

/**
 * The parts of the two players that the test uses.
 * @typedef {object} Players
 * @property {new () => {loadSource(url: string): void, attachMedia(video: HTMLVideoElement): void,
 *   on(event: string, listener: (event: string, error: {fatal: boolean, details: string}) => void): void}} Hls
 * @property {{MediaPlayer(): {create(): {initialize(video: HTMLVideoElement, url: string, autoplay: boolean): void,
 *   on(event: string, listener: (event: {error: {message: string}}) => void): void}}}} dashjs
 */

/**
 * Plays a stream to its end, faster than life.
 * @param {string} url
 * @returns {Promise<{seconds: number, frames: number}>}
 */
function playToEnd(url) {
  const { Hls, dashjs } = /** @type {Players} */ (/** @type {unknown} */ (window));
  const video = document.createElement("video");
  document.body.replaceChildren(video); // Chromium does not autoplay what is out of sight
  video.muted = video.autoplay = true;
  video.defaultPlaybackRate = video.playbackRate = 4;
  return new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error(`${url} is stuck at ${video.currentTime} of ${video.duration} s`)), 45_000);
    video.onerror = () => reject(new Error(video.error?.message));
    const finish = () => resolve({ seconds: video.currentTime, frames: video.getVideoPlaybackQuality().totalVideoFrames });
    video.onended = finish;
    if (url.endsWith(".mpd")) {
      const player = dashjs.MediaPlayer().create();
      player.on("error", (event) => reject(new Error(event.error.message)));
      player.on("playbackEnded", finish); // when dash.js sees the end first it pauses, and "ended" never comes
      player.initialize(video, url, true);
    } else {
      const player = new Hls();
      player.on("hlsError", (_, error) => error.fatal && reject(new Error(error.details)));
      player.loadSource(url);
      player.attachMedia(video);
    }
  });
}
