package har

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
)

// MaxURL is the longest URL that is read. An entry with a longer one is left out.
const MaxURL = 16 << 10

// Entry is one request and its response.
type Entry struct {
	Method string
	URL    *url.URL
	// Request and Response have canonical names, and no pseudo-headers.
	Request, Response http.Header
	// Status is 0 if no response came. A download that the player gave up has its status and headers.
	Status int
	// Body is the start of the response's body. Browsers often leave it out.
	Body []byte
	// Received is how much of the body came, as far as the browser says.
	Received int64
	// Cached says that the browser answered by itself, so that Request is not all that it would have sent.
	Cached bool
	// Unlisted is how many bytes of the request's headers the file leaves out, or -1 if that is unknown, as it is over HTTP/2.
	Unlisted int
}

// savedEntry has the members of HAR 1.2 that matter, and some of Chromium's own. Its numbers are JavaScript's.
type savedEntry struct {
	request struct {
		Method, URL, HTTPVersion string
		Headers                  fields
		HeadersSize              float64
	}
	response struct {
		Status                 float64
		Headers                fields
		BodySize               float64
		TransferSize           float64 `json:"_transferSize"`
		FetchedByServiceWorker bool    `json:"_fetchedViaServiceWorker"`
		Content                content
	}
	fromCache bool
}

type fields []struct{ Name, Value string }

type content struct {
	Size           float64
	Text, Encoding string
}

func (s *savedEntry) entry() (_ Entry, ok bool) {
	if len(s.request.URL) > MaxURL {
		return Entry{}, false
	}
	target, ok := parseURL(s.request.URL)
	if !ok {
		return Entry{}, false
	}
	const most = 1 << 40
	received := s.response.Content.Size
	if received <= 0 { // Chromium says so of a body that a script read as a Blob
		received = max(s.response.BodySize, s.response.TransferSize, 0)
	}
	// Firefox has no mark for a cached response, but gives its request no size.
	unsent := s.request.HeadersSize == 0 && s.response.Status > 0
	return Entry{
		Method:   strings.ToUpper(s.request.Method),
		URL:      target,
		Request:  s.request.Headers.header(),
		Response: s.response.Headers.header(),
		Status:   int(min(max(s.response.Status, 0), 999)),
		Body:     s.response.Content.body(),
		Received: int64(min(received, most)),
		Cached:   s.fromCache || s.response.FetchedByServiceWorker || unsent,
		Unlisted: s.unlisted(target),
	}, true
}

func parseURL(address string) (_ *url.URL, ok bool) {
	address, _, _ = strings.Cut(address, "#")
	target, err := url.Parse(address)
	if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "" {
		return nil, false
	}
	target.User = nil
	return target, true
}

// unlisted compares the size of the request as it was sent with that of the headers in the file.
func (s *savedEntry) unlisted(target *url.URL) int {
	if !strings.EqualFold(s.request.HTTPVersion, "HTTP/1.1") || s.request.HeadersSize <= 0 {
		return -1
	}
	listed := len(s.request.Method + " " + target.RequestURI() + " HTTP/1.1\r\n\r\n")
	for _, field := range s.request.Headers {
		listed += len(field.Name) + len(field.Value) + len(": \r\n")
	}
	return max(int(min(s.request.HeadersSize, MaxValue))-listed, 0)
}

func (all fields) header() http.Header {
	header := make(http.Header, len(all))
	for _, field := range all {
		if strings.HasPrefix(field.Name, ":") {
			continue
		}
		// Some versions of both browsers join a field's lines with newlines.
		for line := range strings.SplitSeq(field.Value, "\n") {
			header.Add(field.Name, strings.TrimSpace(line))
		}
	}
	return header
}

func (c content) body() []byte {
	if c.Encoding == "base64" {
		// The text may have been cut anywhere, and what came before the error is good.
		body, _ := base64.StdEncoding.DecodeString(c.Text)
		return body
	}
	return []byte(c.Text)
}
