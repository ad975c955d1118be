package suggest

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
)

var now = time.Date(2026, time.March, 2, 9, 0, 0, 0, time.UTC)

// exchange is one entry of a HAR. By default it is a GET of public video, whose ETag, length and body go by file.
type exchange struct {
	url, file, method string
	status            int
	// sent and got are lines such as "Vary: Cookie". A line with no value removes a default.
	sent, got string
	text      string
	noBody    bool
	// headersSize makes it HTTP/1.1.
	headersSize int
}

type field struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

func fieldsOf(lines ...string) (fields []field) {
	header := http.Header{}
	for line := range strings.SplitSeq(strings.Join(lines, "\n"), "\n") {
		name, value, _ := strings.Cut(line, ":")
		header.Set(name, strings.TrimSpace(value))
	}
	for name := range header {
		if header.Get(name) != "" {
			fields = append(fields, field{strings.ToLower(name), header.Get(name)})
		}
	}
	return fields
}

func (e exchange) saved() map[string]any {
	id := crc32.ChecksumIEEE([]byte(e.file))
	content := map[string]any{"size": 1_000_000, "text": e.text}
	if e.text == "" && !e.noBody {
		body := make([]byte, digestBytes)
		rand.NewChaCha8([32]byte{byte(id), byte(id >> 8), byte(id >> 16)}).Read(body)
		content["text"] = base64.StdEncoding.EncodeToString(body)
		content["encoding"] = "base64"
	}
	request := map[string]any{"method": cmp.Or(e.method, "GET"), "url": e.url, "headers": fieldsOf(e.sent), "headersSize": -1}
	if e.headersSize > 0 {
		request["httpVersion"] = "HTTP/1.1"
		request["headersSize"] = e.headersSize
	}
	defaults := fmt.Sprintf("Content-Type: video/mp4\nCache-Control: public\nDate: %s\nETag: \"%x\"\nContent-Length: %d",
		now.Format(http.TimeFormat), id, 1_000_000+id%1_000_000)
	response := map[string]any{"status": max(cmp.Or(e.status, 200), 0), "headers": fieldsOf(defaults, e.got), "content": content}
	return map[string]any{"request": request, "response": response}
}

// person is what one browser did.
type person []exchange

func (p person) har(creator string) string {
	entries := []map[string]any{}
	for _, e := range p {
		entries = append(entries, e.saved())
	}
	text, _ := json.Marshal(map[string]any{"log": map[string]any{"creator": map[string]string{"name": creator}, "entries": entries}})
	return string(text)
}

// plays takes URLs, each of which gives the next file.
func plays(urls ...string) (p person) {
	for i, url := range urls {
		p = append(p, exchange{url: url, file: fmt.Sprint(i)})
	}
	return p
}

// with adds to the response's headers, and sending to the request's.
func (p person) with(lines string) person { return p.each(func(e *exchange) { e.got += "\n" + lines }) }

func (p person) sending(lines string) person {
	return p.each(func(e *exchange) { e.sent += "\n" + lines })
}

func (p person) withoutBodies() person { return p.each(func(e *exchange) { e.noBody = true }) }

func (p person) each(change func(*exchange)) (changed person) {
	for _, e := range p {
		change(&e)
		changed = append(changed, e)
	}
	return changed
}

func try(t testing.TB, creator string, people ...person) (Suggestion, error) {
	t.Helper()
	var recordings []*Recording
	for _, p := range people {
		r, err := Read(strings.NewReader(p.har(creator)))
		if err != nil {
			t.Fatal(err)
		}
		recordings = append(recordings, r)
	}
	return From(recordings...)
}

// suggestion also checks that the TOML is plain text which loads as the rules.
func suggestion(t testing.TB, creator string, people ...person) Suggestion {
	t.Helper()
	s, err := try(t, creator, people...)
	if err != nil {
		t.Fatal(err)
	}
	wantSound(t, s)
	return s
}

func wantSound(t testing.TB, s Suggestion) {
	t.Helper()
	text := s.TOML()
	if strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && (r < ' ' || r > '~') }) {
		t.Fatalf("this is not plain text: %q", text)
	}
	if len(s.Rules) == 0 {
		return
	}
	path := filepath.Join(t.TempDir(), "rules.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if loaded, err := configs.LoadRules(path); err != nil || !reflect.DeepEqual(loaded, s.Rules) {
		t.Fatalf("%s\nloads as %+v (%v), not as %+v", text, loaded, err, s.Rules)
	}
}

// summary returns a suggestion's lines but its comments, and prose returns those, as one line.
func summary(s Suggestion) string {
	var lines []string
	for line := range strings.Lines(s.TOML()) {
		if line[0] >= 'a' || strings.HasPrefix(line, "# share = ") {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	return strings.Join(lines, "; ")
}

func prose(s Suggestion) string { return strings.ReplaceAll(s.TOML(), "\n# ", " ") }

// example is recordings, the lines wanted after the host's, and something that the comments say.
type example struct {
	name       string
	people     []person
	want, says string
}

const host = "https://v.test"

func check(t *testing.T, creator string, examples []example) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			s := suggestion(t, creator, e.people...)
			got := strings.TrimPrefix(strings.TrimPrefix(summary(s), `host = "v.test"`), "; ")
			if got != e.want || !strings.Contains(prose(s), e.says) {
				t.Errorf("want %s, saying %q:\n%s", e.want, e.says, s.TOML())
			}
		})
	}
}

func one(p person) []person { return []person{p} }

// two gives two people the same files, with their own text in the place of each %s.
func two(ann, bob string, urls ...string) (people []person) {
	for _, own := range []string{ann, bob} {
		people = append(people, plays(urls...).each(func(e *exchange) { e.url = strings.ReplaceAll(e.url, "%s", own) }))
	}
	return people
}

func both(people []person, change func(person) person) []person {
	return []person{change(people[0]), change(people[1])}
}
