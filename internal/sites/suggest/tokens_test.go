package suggest

import (
	"fmt"
	"testing"
	"time"
)

const (
	annToken = "9f86d081884c7d659a2f"
	bobToken = "60303ae22b998861bce3"
	webToken = "eyJhbGciOiJIUzI1NiJ9.eyJ1IjoxfQ.c2lnbmF0dXJl"
)

var inAnHour = fmt.Sprint(now.Add(time.Hour).Unix())

func TestOnePersonsTokensAreThoseThatAreEvident(t *testing.T) {
	url := func(rest string) []person { return one(plays(host + rest)) }
	check(t, "Firefox", []example{
		{"no token", url("/a.mp4"), "", "No rule is needed"},
		{"statistics", url("/a.mp4?CMCD=sid%3D%22" + annToken + "%22"), "", "No rule is needed"},
		{"a standard signature", url("/a.mp4?Expires=1&Signature=" + annToken + "&Key-Pair-Id=K"), "", "standard signature"},
		{"Akamai's folder", url("/hdntl=exp=1~hmac=" + annToken + "/1.ts"), "", "standard signature"},
		{"names", url("/a.mp4?access_token=a&quality=720&exp=5&h=720&id=" + annToken), `token-query = ["access_token", "exp"]`, "expires"},
		{"a web token", url("/a.mp4?t=" + webToken), `token-query = ["t"]`, "JSON Web Token"},
		{"a web token that chooses", url("/a.mp4?file=" + webToken), "", ""},
		{"a hash and a time", url("/a.mp4?st=" + annToken + "&e=" + inAnHour), `token-query = ["st", "e"]`, ""},
		{"a hash alone", url("/a.mp4?hash=" + annToken), "", "may name the file and not the viewer: the parameter hash."},
		{"a time in the past", url("/a.mp4?hash=" + annToken + "&t=1700000000"), "", ""},
		{"the session", one(plays(host + "/a.mp4?u=" + annToken).sending("Cookie: sid=" + annToken)), `token-query = ["u"]`, "session"},
		{"who is watching", url("/a.mp4?session=" + annToken + "&sid=" + bobToken), `token-query = ["session"]`, "the parameter sid"},
		{"a lecture called a session", one(append(person{{url: host + "/info?sessionId=" + annToken, got: "Content-Type: text/html"}},
			plays(host+"/"+annToken+"/a.mp4")...)), "", ""},
		{"an id in the path", url("/" + annToken + "/a.mp4"), "", "another person"},
		{"a web token in the path", url("/v/physics/" + webToken + "/a.mp4"), `token-path = ["/v/*/{token}"]`, ""},
		{"a time in the path", url("/" + inAnHour + "/" + annToken + "/x/a.mp4"), `token-path = ["/{token}/{token}"]`, ""},
		{"a labelled folder", url("/p/1/ks/" + annToken + "/a.mp4"), `token-pattern = ["/ks/(?P<token>[^/]+)/"]`, ""},
		{"a folder about tokens", url("/tokens/week1/a.mp4"), "", ""},
		{"an assignment", url("/exp=1~hmac=" + annToken + "/a.mp4"), `token-pattern = ["/exp=(?P<token>[^/]+)/"]`, ""},
		{"a servlet's session", url("/a.mp4;jsessionid=" + annToken), `token-pattern = ["(?i);jsessionid=[^/;]+"]`, ""},
		{"the token is the only name", url("/api/download?token=" + annToken), "", "Nothing but a token"},
		{"the token chooses the bytes", one(plays(host+"/a.ts?token="+annToken, host+"/a.ts?token="+bobToken)), "", ""},
		{"a cache buster", one(append(plays(host+"/a.mp4?_=1"), plays(host+"/a.mp4?_=2")...)), `token-query = ["_"]`, "two requests"},
	})
}

func TestTwoPeoplesTokensAreWhatDiffersForOneFile(t *testing.T) {
	urls := func(rest ...string) []person {
		for i := range rest {
			rest[i] = host + rest[i]
		}
		return two(annToken, bobToken, rest...)
	}
	// Segments of one length and date have one ETag under nginx.
	uniform := func(p person) person { return p.withoutBodies().with("ETag: \"1\"\nContent-Length: 50000") }
	otherLecture := plays(host + "/" + bobToken + "/1.ts")
	otherLecture[0].file = "another"
	check(t, "Firefox", []example{
		{"a parameter", urls("/a.mp4?z=%s&fid=" + annToken), `token-query = ["z"]`, "differs between two people"},
		{"with no bodies", both(urls("/1.ts?z=%s", "/2.ts?z=%s"), person.withoutBodies), `token-query = ["z"]`, ""},
		{"a short one", two("7", "8", host+"/1.ts?u=%s", host+"/2.ts?u=%s"), `token-query = ["u"]`, ""},
		{"one with no name", urls("/a.mp4?%s"), `token-pattern = ['` + bareToken + `']`, ""},
		{"one whose name is the token", urls("/a.mp4?x%s=1"), "", "leaves different"},
		{"an equal expiry", urls("/a.mp4?z=%s&expires=5"), `token-query = ["z", "expires"]`, ""},
		{"an equal hash", urls("/a.mp4?token=%s&md5=0cc175b9c0f1b6a8"), `token-query = ["token"]`, ""},
		{"choosers", urls("/a.mp4?id=%s&range=%s&itag=%s&quality=%s"), "", "leaves different"},
		{"a folder", urls("/v/%s/" + annToken + "/1.ts"), `token-path = ["/v/{token}"]`, ""},
		{"two folders", urls("/c101/%s/x/s%s/1.ts"), `token-path = ["/*/{token}/*/{token}"]`, ""},
		{"a number in the name", two("81234567", "9123456", host+"/seg_u%s_1.ts"), `token-pattern = ['_(?P<token>u\d+)_']`, ""},
		{"a word in the name", urls("/a-%s-1.ts", "/a-%s-2.ts"), `token-pattern = ["-(?P<token>[0-9A-Za-z]{20})-"]`, ""},
		{"the whole name", urls("/lecture/%s.ts"), "", "leaves different"},
		{"two uploads", two("41", "42", host+"/course/%s/a.mp4"), "", ""},
		{"one who played nothing", []person{plays(host + "/a.mp4"), {}}, "", "Recording 2 has no media"},
		{"two lectures", []person{plays(host + "/" + annToken + "/1.ts"), otherLecture}, "", "no file in common"},
		{"uniform segments", both(urls("/%s/x/1.ts", "/%s/x/2.ts", "/%s/x/3.ts"), uniform), `token-path = ["/{token}"]`, ""},
		{"other uniform segments", both([]person{plays(host+"/a.ts?k=1", host+"/a.ts?k=2"),
			plays(host+"/a.ts?k=3", host+"/a.ts?k=4")}, uniform),
			"", ""},
		{"an ETag for each edge", []person{plays(host + "/a.mp4?z=1").with(`ETag: "a"`), plays(host + "/a.mp4?z=2").with(`ETag: "b"`)},
			`token-query = ["z"]`, ""},
	})
}

func TestLecturesThatStartAlikeAreNotMerged(t *testing.T) {
	people := two(annToken, bobToken, host+"/%s/intro.ts", host+"/%s/2.ts")
	people[1][1].file = "the other lecture"
	check(t, "Firefox", []example{{"", people, "", ""}})
}

func TestAProfileIsPreferred(t *testing.T) {
	const zoom = "https://ssrweb.zoom.us/replay02/a.mp4?fid=%s"
	check(t, "Firefox", []example{
		{"by host", two(annToken, bobToken, zoom), `host = "ssrweb.zoom.us"; profile = "zoom"`, "tested against"},
		{"with an addition", two(annToken, bobToken, zoom+"&z=%s"), `host = "ssrweb.zoom.us"; profile = "zoom"; token-query = ["z"]`, ""},
		{"by shape", one(plays(host + "/hall/5f1c9e07b2a4_video1_seg7.mp4").with("ETag:")), `profile = "mediamtx"`, "like those of"},
		{"for all its mirrors", one(plays("https://ia801.us.archive.org/1/items/a.mp4", "https://dn72.ca.archive.org/0/items/b.mp4")),
			`host = "*.us.archive.org"; profile = "archive.org"`, "Hosts to list: *.us.archive.org *.ca.archive.org"},
		{"unless it merges different files", one(plays(host+"/pluginfile.php/a.mp4?token=1", host+"/pluginfile.php/a.mp4?token=2")),
			"", ""},
	})
}
