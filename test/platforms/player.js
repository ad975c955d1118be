// The page's player. It makes the requests of player.go. Segments are noise, so it fetches them and decodes nothing.
window.played = (async () => {
  const plan = JSON.parse(document.getElementById('playback').textContent);
  if (plan.kind === 'element') {
    const video = document.querySelector('video');
    video.src = plan.url;
    await video.play();
    return true;
  }
  let requests = 0;
  const get = async (url, span) => {
    const headers = plan.key ? { 'X-Api-Key': plan.key } : {};
    if (span) {
      const [length, start] = span.split('@').map(Number);
      headers.Range = `bytes=${start}-${start + length - 1}`;
    }
    if (plan.cmcd) {
      url += (url.includes('?') ? '&' : '?') + 'CMCD=' + encodeURIComponent(`bl=${100 * requests++},sid="${plan.cmcd}"`);
    }
    const response = await fetch(url, { headers, credentials: plan.cookies ? 'include' : 'same-origin' });
    if (!response.ok) throw new Error(`${response.status} for ${url}`);
    return response;
  };
  const drain = async (url, span) => (await get(url, span)).arrayBuffer();
  const hls = async (url) => {
    const response = await get(url);
    const text = await response.text();
    let span;
    for (const line of text.trim().split('\n')) {
      const map = line.match(/^#EXT-X-MAP:URI="(.*?)"(?:,BYTERANGE="(.*)")?/);
      if (map) await drain(new URL(map[1], response.url).href, map[2]);
      if (line.startsWith('#EXT-X-BYTERANGE:')) span = line.split(':')[1];
      if (!line.startsWith('#')) await (text.includes('#EXT-X-STREAM-INF') ? hls : drain)(new URL(line, response.url).href, span);
    }
  };
  if (plan.kind === 'hls') await hls(plan.url);
  if (plan.kind === 'script') await drain(plan.url);
  if (plan.kind === 'json') {
    const list = await (await get(plan.url)).json();
    for (const segment of list.segments) await drain(new URL(list.base_url + segment.url, plan.url).href);
  }
  return true;
})();
