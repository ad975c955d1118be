package har

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"

	. "github.com/potluck-cache/potluck/test/labtest"
	"github.com/potluck-cache/potluck/test/platforms"
)

// chromium is one tab with its developer tools open, whose own code writes the HAR.
type chromium struct {
	front       *front
	page, tools context.Context
}

// prepareTools defines two functions in the developer tools. save is their "Export HAR", less its dialog.
const prepareTools = `(async () => {
	const [Network, HAR, Logs, Common, SDK] = await Promise.all(
		['panels/network/network', 'models/har/har', 'models/logs/logs', 'core/common/common', 'core/sdk/sdk']
			.map((name) => import('./' + name + '.js')));
	const log = Logs.NetworkLog.NetworkLog.instance();
	const until = async (done) => {
		for (const end = Date.now() + 20000; !done(); await new Promise((wake) => setTimeout(wake, 10))) {
			if (Date.now() > end) throw new Error('never ' + done + log.requests().map((r) => [' ', r.url(), r.resourceSize, r.finished]));
		}
	};
	const page = () => SDK.TargetManager.TargetManager.instance().primaryPageTarget();
	await until(page);
	await page().networkAgent().invoke_setCacheDisabled({ cacheDisabled: true }); // answered once recording is on
	window.playing = async (responses, bytes) => {
		const started = (r) => r.resourceSize > (r.resourceType().name() === 'media' ? 0 : bytes);
		await until(() => log.requests().length > responses || log.requests().some(started));
		return true;
	};
	window.save = async (sanitize) => {
		await until(() => log.requests().every((r) => r.finished));
		let text = '';
		const requests = Network.NetworkPanel.NetworkPanel.instance().networkLogView.harRequests();
		await HAR.Writer.Writer.write({ write: async (part) => { text += part; } }, requests, { sanitize }, new Common.Progress.Progress());
		log.reset(true);
		return text;
	};
	return true;
})()`

// stopPlayer ends the downloads, as skipping ahead does, since Chromium saves none that is running.
const stopPlayer = `{
	const video = document.querySelector('video');
	video.removeAttribute('src');
	video.load();
	stop();
	true;
}`

func startChromium(t *testing.T) *chromium {
	c := &chromium{front: startFront(t)}
	onlyFront := chromedp.Flag("host-resolver-rules", "MAP * "+c.front.Listener.Addr().String())
	browser := platforms.Start(t, platforms.All()[0]).Browser(chromedp.IgnoreCertErrors, onlyFront, chromedp.WindowSize(400, 300))
	browser.Open("about:blank")
	c.page = browser.Ctx
	tab := chromedp.FromContext(c.page).Target.TargetID
	opened, err := chromedp.CallBrowser(c.page, target.OpenDevTools, target.OpenDevToolsParams{TargetID: tab, PanelID: "network"})
	Check(t, err)
	tools, detach := chromedp.NewContext(c.page, chromedp.WithTargetID(opened.TargetID))
	t.Cleanup(detach)
	c.tools = tools
	Check(t, chromedp.Do(tools, chromedp.WaitReady(".root-view")))
	evaluate[bool](t, tools, prepareTools)
	return c
}

// record plays the start of the lecture as a viewer with a browser of their own, and returns the HAR.
func (c *chromium) record(t *testing.T, site *platforms.Site, viewer int, sanitised bool) string {
	t.Helper()
	_, err := chromedp.Call(c.page, network.ClearBrowserCookies, cdp.Empty{})
	Check(t, err)
	_, err = chromedp.Call(c.page, emulation.SetUserAgentOverride, emulation.SetUserAgentOverrideParams{UserAgent: c.front.expect(site)})
	Check(t, err)
	// Not chromedp.Navigate, which waits for the video.
	_, err = chromedp.Call(c.page, page.Navigate, page.NavigateParams{URL: site.Page(viewer)})
	Check(t, err)
	evaluate[bool](t, c.tools, fmt.Sprintf("playing(%d, %d)", maxResponses, maxResponseBytes*3/4))
	evaluate[bool](t, c.page, stopPlayer)
	return evaluate[string](t, c.tools, fmt.Sprintf("save(%t)", sanitised))
}

// evaluate is labtest.Eval for a subtest of the one that started the browser.
func evaluate[T any](t *testing.T, tab context.Context, script string) T {
	t.Helper()
	ctx, cancel := context.WithTimeout(tab, 30*time.Second)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[T](script, func(p *runtime.EvaluateParams) { p.AwaitPromise = new(true) }))
	if err != nil {
		t.Fatalf("%s: %v", script, err)
	}
	return value
}
