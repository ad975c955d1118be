package hostrule

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// Authority returns a URL's host and port as one spelling.
func Authority(target *url.URL) string {
	return strings.TrimSuffix(strings.ToLower(target.Host), usualPorts[target.Scheme])
}

var usualPorts = map[string]string{"http": ":80", "https": ":443"}

// FullURL returns a URL as one spelling, tokens included.
func FullURL(target *url.URL) string {
	address := target.Scheme + "://" + Authority(target) + pathOf(target)
	if target.ForceQuery || target.RawQuery != "" {
		address += "?" + target.RawQuery
	}
	return address
}

// pathOf keeps the escapes that the origin is sent, and adds those that the client left out.
func pathOf(target *url.URL) string {
	if target.RawPath == "" {
		return cmp.Or(target.EscapedPath(), "/")
	}
	return missingEscapes.Replace(httpserve.WrittenPath(target))
}

var missingEscapes = strings.NewReplacer(
	`"`, "%22", "#", "%23", "<", "%3C", ">", "%3E", `\`, "%5C", "^", "%5E", "`", "%60", "{", "%7B", "|", "%7C", "}", "%7D",
)

// SameOrigin compares the scheme, host and port.
func SameOrigin(a, b *url.URL) bool { return a.Scheme == b.Scheme && Authority(a) == Authority(b) }
