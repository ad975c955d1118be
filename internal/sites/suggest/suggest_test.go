package suggest

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

const playlistType = "Content-Type: application/vnd.apple.mpegurl"

func TestOnlyHostsOfTheLectureAreListed(t *testing.T) {
	s := suggestion(t, "Firefox", person{
		{url: "https://lms.test/", got: "Content-Type: text/html"},
		{url: "https://lms.test/chime.mp3", got: "Content-Type: audio/mpeg\nContent-Length: 9000"},
		{url: "https://player.test/blank.mp4", sent: "Sec-Fetch-Dest: video", got: "Content-Length: 1700"},
		{url: "https://player.test/main.ts", got: "Content-Type: text/javascript"},
		{url: "https://s0.2mdn.net/ad.mp4"},
		{url: "https://ads.lms.test/ad.mp4"},
		{url: "https://rr1---sn-a.googlevideo.com/videoplayback?itag=18"},
		{url: "https://redirect.test/a.mp4", status: 302, got: "Location: https://v.test/a.mp4"},
		{url: "https://aborted.test/a.mp4", status: -1},
		{url: "https://refused.test/a.mp4", status: 403},
		{url: "https://posted.test/a.mp4", method: "POST"},
		{url: "https://*.cloudfront.net/a.mp4"},
		{url: "https://api.test/play", got: "Content-Type: text/plain", text: "#EXTM3U\n#EXTINF:2,\nhttps://V.test:8443/piece\n"},
		{url: "https://V.test:8443/piece?more=1", got: "Content-Type: text/plain"},
	})
	if got := fmt.Sprint(s.Hosts); got != "[v.test api.test]" || len(s.Notes) != 3 {
		t.Errorf("got %s:\n%s", got, s.TOML())
	}
}

func TestMediaIsKnownUnderADownloadType(t *testing.T) {
	download := person{{url: host + "/files/7", got: "Content-Type: application/force-download"}}
	sniffed := download.each(func(e *exchange) { e.text = "\x00\x00\x00\x18ftypisom" + strings.Repeat(" ", 1000) })
	check(t, "Firefox", []example{
		{"by its name", one(download.with("Content-Disposition: attachment; filename=a.mp4")), "", "No rule is needed"},
		{"by its first bytes", one(sniffed), "", "No rule is needed"},
		{"by its player", one(download.withoutBodies().sending("Sec-Fetch-Dest: video")), "", "No rule is needed"},
	})
	if s, err := try(t, "Firefox", download); err == nil {
		t.Error("any download is media:", s.TOML())
	}
}

func TestMirrorsAreHostsThatGaveTheSameFile(t *testing.T) {
	hosts := func(a, b string) []person { return two(a, b, "https://%s/x/a.mp4") }
	const node = "https://n12.pool.v.test/a.mp4"
	redirected := append(person{{url: host, status: 302, got: "Location: " + node}}, plays(node)...)
	sameIntro := two("v.test", "w.test", "https://%s/intro.mp4", "https://%s/week1.mp4")
	sameIntro[1][1].file = "another course's"
	check(t, "Firefox", []example{
		{"a pool", hosts("n12.pool.v.test", "n73.pool.v.test"), `host = "n12.pool.v.test"; mirrors = ["*.pool.v.test"]`, ""},
		{"named for the viewer", hosts(annToken+".s.v.test", bobToken+".s.v.test"), `host = "s.v.test"; mirrors = ["*.s.v.test"]`, ""},
		{"never a whole domain", hosts("n12.example.ac.uk", "n73.example.ac.uk"),
			`host = "n12.example.ac.uk"; mirrors = ["n73.example.ac.uk"]`, ""},
		{"never a whole CDN", hosts("d12345.cloudfront.net", "d67890.cloudfront.net"),
			`host = "d12345.cloudfront.net"; mirrors = ["d67890.cloudfront.net"]`, ""},
		{"nor a region of one", hosts("b12.s3.mars-1.amazonaws.com", "b34.s3.mars-1.amazonaws.com"),
			`host = "b12.s3.mars-1.amazonaws.com"; mirrors = ["b34.s3.mars-1.amazonaws.com"]`, ""},
		{"addresses", hosts("127.0.0.12", "127.0.0.13"), `host = "127.0.0.12"; mirrors = ["127.0.0.13"]`, ""},
		{"with their own disks", two("v.test/3", "w.test/12", "https://%s/items/a.mp4"),
			`mirrors = ["w.test"]; token-path = ["/{token}"]`, ""},
		{"two uploads", two("v.test/physics", "w.test/open", "https://%s/a.mp4"), `host = "w.test"`, ""},
		{"one file in common", sameIntro, `host = "w.test"`, ""},
		{"a cookie that names the host",
			one(plays("https://video.v.test/a.mp4").sending("Cookie: login_site=video; auth_host=video.v.test")),
			`host = "video.v.test"`, ""},
		{"one node by chance", []person{redirected, redirected}, `host = "n12.pool.v.test"`, "may be sent to its mirrors"},
		{"one person", one(redirected), `host = "n12.pool.v.test"`, "may be sent to its mirrors"},
	})
}

func TestHeadersDecideTheRest(t *testing.T) {
	video := plays(host + "/a.mp4")
	byLanguage := append(video.sending("Accept-Language: en"), exchange{url: host + "/a.mp4", file: "dubbed", sent: "Accept-Language: fr"})
	rewritten := append(plays(host+"/a.ts"), exchange{url: host + "/a.ts", file: "later"})
	check(t, "Firefox", []example{
		{"Vary", one(video.with("Vary: Origin, user-agent, Accept-Encoding")), `ignore-vary = ["User-Agent"]`, ""},
		{"a doubtful Vary", one(video.with("Vary: Accept-Language")), "", "only viewers who send the same"},
		{"a proved Vary", []person{video.with("Vary: X-Edge").sending("X-Edge: 1"), video.with("Vary: X-Edge").sending("X-Edge: 2")},
			`ignore-vary = ["X-Edge"]`, ""},
		{"a true Vary", one(byLanguage.with("Vary: Accept-Language")), "", "other bytes"},
		{"no validator", one(video.with("ETag:")), "immutable = true", "never change"},
		{"a weak one", one(video.with(`ETag: W/"1"`)), "immutable = true", ""},
		{"a date", one(video.with("ETag:\nLast-Modified: Mon, 02 Sep 2024 09:00:00 GMT")), "", ""},
		{"a 304", one(person{{url: host + "/a.mp4", status: 304, got: "ETag:\nContent-Type:"}}), "", ""},
		{"bytes that change", one(rewritten.with("ETag:")), "", "cannot be told apart"},
		{"no-store", one(video.with("Cache-Control: no-store")), "", "nothing to list"},
		{"some no-store", one(append(video.with("Cache-Control: no-store"), plays(host+"/b.mp4")...)), "", "Some of its media cannot"},
		{"Vary: *", one(video.with("Vary: *")), "", "v.test: Its media cannot be shared"},
		{"compressed", one(video.with("Content-Encoding: gzip")), "", "compresses it"},
	})
}

const share = `share = "authorised"`

var unmarked = plays(host + "/a.mp4").with("Cache-Control: max-age=60")

func TestShareIsSuggestedOnlyForGatedMedia(t *testing.T) {
	signedIn := unmarked.sending("Cookie: _ga=1; LMS=" + annToken)
	check(t, "Firefox", []example{
		{"no cookie", one(unmarked), "", "No rule is needed"},
		{"private", one(unmarked.with("Cache-Control: private")), share, "This is your decision"},
		{"a cookie", one(signedIn), share, "cookies (LMS)"},
		{"Authorization", one(unmarked.sending("Authorization: Bearer " + annToken)), share, "Authorization header"},
		{"analytics", one(unmarked.sending("Cookie: _ga=1; AWSALB=2")), "", ""},
		{"a key", one(unmarked.sending("X-Api-Key: " + annToken)), "", ""},
		{"for shared caches", one(signedIn.with("Cache-Control: s-maxage=5")), "", ""},
		{"but by cookie", one(signedIn.with("Cache-Control: public\nVary: Cookie")), share, ""},
		{"given to a guest too", []person{signedIn, unmarked}, "", ""},
	})
}

func TestHiddenCookiesAreInferredOrAskedFor(t *testing.T) {
	const export = "Export HAR (with sensitive data)"
	script := unmarked.sending("Origin: https://lms.test")
	allowed := script.with("Access-Control-Allow-Origin: https://lms.test\nAccess-Control-Allow-Credentials: true")
	page := person{{url: host, got: "Content-Type: text/html\nCache-Control: private"}}
	preflight := person{{url: host + "/a.mp4", method: "OPTIONS", status: 204, sent: "Access-Control-Request-Headers: range,authorization"}}
	sized := func(size int) person { return unmarked.each(func(e *exchange) { e.headersSize = size }) }
	check(t, "WebInspector", []example{
		{"no sign", one(unmarked), "# " + share, export},
		{"a token", one(plays(host + "/a.mp4?token=1").with("Cache-Control:")), `token-query = ["token"]`, export},
		{"public", one(plays(host + "/a.mp4")), "", "No rule is needed"},
		{"a sensitive export", one(append(page.with("Set-Cookie: a=1"), unmarked...)), "", "No rule is needed"},
		{"a private page", one(append(page, unmarked...)), share, "pages are private"},
		{"CORS without cookies", one(script), "", "No rule is needed"},
		{"CORS with them", one(allowed), share, "with its cookies"},
		{"CORS that only allows them", one(allowed.sending("Sec-Fetch-Site: cross-site")), "", ""},
		{"a preflight", one(append(preflight, script...)), share, "Authorization header"},
		{"a request of the listed size", one(sized(len("GET /a.mp4 HTTP/1.1\r\n"))), "", "No rule is needed"},
		{"a longer one", one(sized(len("GET /a.mp4 HTTP/1.1\r\nCookie: a=1\r\n"))), share, "longer than"},
	})
}

func TestNoMediaIsAnErrorThatSaysWhatToDo(t *testing.T) {
	for want, p := range map[string]person{
		"Open the Network panel": {},
		"still running":          {{url: host, got: "Content-Type: text/html"}},
		"failed or were refused": {{url: host + "/a.mp4?token=" + annToken, status: 403}},
		"none of its segments":   {{url: host + "/a.m3u8", got: playlistType, text: "#EXTM3U\n"}},
	} {
		_, err := try(t, "WebInspector", p)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), annToken) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	youTube := person{{url: "https://rr1---sn-a.googlevideo.com/videoplayback", method: "POST"}}
	check(t, "Firefox", []example{{"YouTube is none", one(youTube), "", "YouTube needs no listing"}})
}

func TestAFileThatEndsEarlyStillGivesARule(t *testing.T) {
	text := plays(host+"/1.ts?token=1", host+"/2.ts?token=1").har("Firefox")
	r, err := Read(strings.NewReader(text[:len(text)-500]))
	if err != nil {
		t.Fatal(err)
	}
	if s, _ := From(r); !strings.Contains(summary(s), "token-query") || !strings.Contains(prose(s), "ends early") {
		t.Error(s.TOML())
	}
}

func TestWhatIsKeptIsBounded(t *testing.T) {
	var urls []string
	for i := range maxRequestsPerHost + 10 {
		urls = append(urls, fmt.Sprint(host, "/", i, ".ts"), fmt.Sprint("https://h", i, ".test/a.ts"))
	}
	r, err := Read(strings.NewReader(plays(urls...).withoutBodies().har("Firefox")))
	if err != nil || len(r.requests) != maxRequestsPerHost+maxHosts-1 {
		t.Fatalf("kept %d: %v", len(r.requests), err)
	}
	if s, _ := From(r); len(s.Rules) != maxSites || !strings.Contains(prose(s), "only its first requests") {
		t.Error(s.TOML())
	}
}

// FuzzNothingIsInjected puts one text wherever a name or a value may come from.
func FuzzNothingIsInjected(f *testing.F) {
	for _, text := range []string{"plain", `"]` + "%0A[[rule]]%0Ahost=%22x", "%1B[2J", "\x1b]0;x\a", "'''", `\`, "\u202e", "*",
		"(", "{token}", "%"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		people := two(annToken, bobToken,
			host+"/"+text+"/%s/a.mp4?"+text+"=%s&token"+text+"=1", host+"/token"+text+"/%s/b.mp4", host+"/token"+text+"=%s/c.mp4",
			host+"/d"+text+"_%s_"+text+".ts", "https://"+text+".test/e.mp4", "https://[fe80::1%25"+text+"]/f.mp4")
		for i := range people {
			people[i] = people[i].sending("Cookie: " + text + "=1").with("Cache-Control:\nVary: sec-" + text)
		}
		if s, err := try(t, text, people...); err == nil {
			wantSound(t, s)
		}
	})
}

func TestNoSecretIsPrintedWhereverItStands(t *testing.T) {
	// The second reads as a word, so only its use as a session shows what it is.
	for _, secret := range []string{annToken, "opensesame"} {
		p := plays(
			host+"/"+secret+"/"+webToken+"/a.mp4?"+secret+"="+webToken+"&"+secret,
			host+"/token_"+secret+"/"+bobToken+"/b.mp4?token_"+secret+"=1",
			"https://"+secret+".edge.v.test/c.mp4", "https://"+secret+".test/d.mp4", "https://"+secret+":"+secret+"@w.test/e.mp4",
		).sending(fmt.Sprintf("Cookie: session=%s; %[1]s; %[1]s=1", secret)).with("Cache-Control:\nVary: sec-" + secret)
		s := suggestion(t, "Firefox", p)
		asJSON, _ := json.Marshal(s)
		if printed := strings.ToLower(s.TOML() + string(asJSON)); strings.Contains(printed, secret) || strings.Contains(printed, "eyj") {
			t.Error(s.TOML())
		}
	}
}
