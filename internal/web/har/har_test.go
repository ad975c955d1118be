package har

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

func archive(entries ...string) string {
	return `{"log": {"version": "1.2", "creator": {"name": "WebInspector"}, "pages": [], "entries": [` + strings.Join(entries, ",") + "]}}"
}

func get(url, response string) string {
	return fmt.Sprintf(`{"request": {"method": "GET", "url": %q, "headersSize": -1}, "response": {%s}}`, url, response)
}

func readAll(file io.Reader) (entries []Entry, err error) {
	_, err = Read(file, func(e Entry) { entries = append(entries, e) })
	return entries, err
}

func mustRead(t *testing.T, text string, want int) []Entry {
	t.Helper()
	entries, err := readAll(strings.NewReader(text))
	if err != nil || len(entries) != want {
		t.Fatalf("got %d entries and %v, want %d", len(entries), err, want)
	}
	return entries
}

func TestHeadersAreCanonicalWithoutPseudoHeaders(t *testing.T) {
	e := mustRead(t, archive(`{"_initiator": {"stack": [{"a": [1e999, null]}]}, "_fromCache": "disk",
		"request": {"method": "get", "url": "https://me:pw@a.test/v.mp4?x=1#t=5",
			"headers": [{"name": ":path", "value": "/v.mp4"}, {"name": "user-agent", "value": "x"}]},
		"response": {"status": 206, "_error": "net::ERR_ABORTED", "_transferSize": 900, "content": {"size": 0},
			"headers": [{"name": "set-cookie", "value": "a=1\nb=2"}]}}`), 1)[0]
	got := fmt.Sprint(e.Method, " ", e.URL, " ", e.Request, e.Response, e.Status, e.Received, e.Cached)
	if want := "GET https://a.test/v.mp4?x=1 map[User-Agent:[x]] map[Set-Cookie:[a=1 b=2]] 206 900 true"; got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestOnlyWebURLsAreVisited(t *testing.T) {
	var entries []string
	for _, url := range []string{
		"data:video/mp4;base64," + strings.Repeat("A", 2*MaxString), "blob:https://a.test/1", "wss://a.test/", "", "https:///x",
		"https://a.test/%zz", "https://a.test/" + strings.Repeat("x", MaxURL), "http://a.test/kept",
	} {
		entries = append(entries, get(url, `"status": 200`))
	}
	entries = append(entries, `{}`, `{"request": null, "response": null}`)
	if e := mustRead(t, archive(entries...), 1)[0]; e.URL.Path != "/kept" {
		t.Errorf("got %s", e.URL)
	}
}

func TestALongBodyIsCutAndTheRestIsRead(t *testing.T) {
	video := bytes.Repeat([]byte("\x00\x01\xff video"), MaxString/2)
	entries := mustRead(t, archive(
		get("https://a.test/1", `"content": {"text": "`+base64.StdEncoding.EncodeToString(video)+`", "encoding": "base64"}, "status": 206`),
		get("https://a.test/2", `"content": {"text": "#EXTM3U\n"}`)), 2)
	if body := entries[0].Body; len(body) != MaxString/4*3 || !bytes.HasPrefix(video, body) || entries[0].Status != 206 {
		t.Errorf("got %d bytes and status %d", len(body), entries[0].Status)
	}
	if body := string(entries[1].Body); body != "#EXTM3U\n" {
		t.Errorf("got %q", body)
	}
}

func TestEveryEncodingOfTextIsRead(t *testing.T) {
	text := archive(get("https://a.test/é", `"status": 200`))
	for name, encode := range map[string]func(string) (string, error){
		"UTF-8 with a mark": unicode.UTF8BOM.NewEncoder().String,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String,
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String,
		"UTF-16, no mark":   unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String,
	} {
		encoded, _ := encode(text)
		if e := mustRead(t, encoded, 1)[0]; e.URL.Path != "/é" {
			t.Errorf("%s: got %q", name, e.URL.Path)
		}
	}
}

func TestAFileCutAnywhereGivesItsWholeEntries(t *testing.T) {
	entry := get("https://a.test/1", `"status": 200, "content": {"text": "a\u00e9\"b"}`)
	text := archive(entry, entry)
	for end := len(`{"log"`); end < len(text); end++ {
		entries, err := readAll(strings.NewReader(text[:end]))
		if want := strings.Count(text[:end], entry); len(entries) != want || !errors.Is(err, ErrTruncated) {
			t.Fatalf("cut at %d: got %d entries and %v, want %d", end, len(entries), err, want)
		}
	}
	long := archive(get("https://a.test/1", `"content": {"text": "`+strings.Repeat("A", 2*MaxString)+`"}`))
	if _, err := readAll(strings.NewReader(long[:len(long)-100])); !errors.Is(err, ErrTruncated) {
		t.Errorf("cut in a long body: %v", err)
	}
}

func TestErrorsSayWhatIsWrongAndQuoteNothing(t *testing.T) {
	good := get("https://a.test/", "")
	manyHeaders := `{"request": {"headers": [` + strings.Repeat(`{"value": "`+strings.Repeat("SECRET", 1000)+`"},`, 800) + `{}]}}`
	for _, c := range []struct{ text, want string }{
		{"", "empty"},
		{"PK\x03\x04SECRET", "unpack"},
		{"\x1f\x8bSECRET", "unpack"},
		{"<html>SECRET", "not a HAR"},
		{`["SECRET"]`, "not a HAR"},
		{`{"SECRET": 1}`, "not a HAR"},
		{`{"log": "SECRET"}`, "not a HAR"},
		{`{"log": {"entries": {"SECRET": 1}}}`, "not a HAR"},
		{archive(good, `{"request": SECRET}`), "damaged at entry 2"},
		{archive(good, good, `{"response": {"status": "SECRET"}}`), "damaged at entry 3"},
		{archive(`"SECRET"`), "damaged at entry 1"},
		{archive(manyHeaders), "over 4 MiB"},
		{archive(`{"time": ` + strings.Repeat("1", 3*MaxValue) + `}`), "over 4 MiB"},
		{archive(`{"SECRET": ` + strings.Repeat("[", 2*MaxDepth)), "nested over 1000"},
	} {
		_, err := readAll(strings.NewReader(c.text))
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%.40q: got %v, want %q", c.text, err, c.want)
		}
	}
	broken := errors.New("the disk failed")
	if _, err := readAll(io.MultiReader(strings.NewReader(`{"log": {"ent`), iotest.ErrReader(broken))); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

func TestWebSocketMessagesDoNotCountTowardsTheLimit(t *testing.T) {
	message := `{"data": "` + strings.Repeat("m", 10_000) + `"},`
	mustRead(t, archive(`{"_webSocketMessages": [`+strings.Repeat(message, MaxValue/9000)+`{}]}`, get("https://a.test/", "")), 1)
}

// FuzzClipper holds the clipper to encoding/json: wherever a string is cut, it gives the start of it and all that follows.
func FuzzClipper(f *testing.F) {
	for _, tail := range []string{`plain`, `\"`, `\\`, `\\\"\\`, `\u00e9\ud83d\ude00`, `é\n`, strings.Repeat(`\\`, 40) + `\"x`} {
		for short := range uint8(8) {
			f.Add(short, tail)
		}
	}
	f.Fuzz(func(t *testing.T, short uint8, tail string) {
		const room = 16
		text := `["` + strings.Repeat("a", int(room-short%room)) + tail + tail + `", "next"]`
		var want, got []string
		if json.Unmarshal([]byte(text), &want) != nil || len(want) != 2 {
			t.Skip()
		}
		// A string that is nearly full already, in a buffer so small that escapes fall across its ends.
		c := &clipper{source: bufio.NewReaderSize(strings.NewReader(text[2:]), 16), allowance: MaxValue}
		c.inString = true
		c.length = MaxString - room
		if err := json.NewDecoder(io.MultiReader(strings.NewReader(text[:2]), c)).Decode(&got); err != nil {
			t.Fatal(err)
		}
		if len(got) != 2 || !strings.HasPrefix(want[0], strings.TrimRight(got[0], "\ufffd")) || len(got[0]) > 3*room {
			t.Errorf("got %q, want the start of %q", got, want)
		}
	})
}
