package protocol

import (
	"net"
	"net/url"
	"strings"

	"github.com/potluck-cache/potluck/internal/member"
)

const maxURLBytes = 300

// Advert describes an origin or a surrogate.
type Advert struct {
	member.Contact
	Offer
}

// Offer is the part of an Advert that the master passes on without reading it.
type Offer struct {
	// URL is where viewers come. Its host may be unspecified: see Advert.Resolve.
	URL string `json:"url"`
	// Name is what an origin steers by DNS.
	Name string `json:"name,omitempty"`
	// Capacity is what a surrogate will send, in bytes a second.
	Capacity float64 `json:"capacity,omitempty"`
	// Covers lists the hosts in a surrogate's certificate.
	Covers []string `json:"covers,omitempty"`
	// Serving is the id of the origin that has recruited a surrogate.
	Serving string `json:"serving,omitempty"`
}

// Resolve puts host wherever the member left its own unspecified. It returns false if the URL is not usable.
func (a Advert) Resolve(host string) (Advert, bool) {
	base, err := url.Parse(a.URL)
	if err != nil || base.Scheme != "http" && base.Scheme != "https" {
		return a, false
	}
	if base.Host == "" || len(a.URL) > maxURLBytes || strings.ContainsAny(base.Host, `"<>`) {
		return a, false
	}
	a.Address = withDefaultHost(a.Address, host)
	a.URL = base.Scheme + "://" + withDefaultHost(base.Host, host)
	return a, true
}

func withDefaultHost(address, host string) string {
	own, port, err := net.SplitHostPort(address)
	if err == nil && (own == "" || net.ParseIP(own).IsUnspecified()) {
		return net.JoinHostPort(host, port)
	}
	return address
}

// LocalURL returns a role's own URL in a form that works on its machine.
func LocalURL(base string) string {
	self, _ := Advert{Offer: Offer{URL: base}}.Resolve("127.0.0.1")
	return self.URL
}

// HostOf returns an address without its port, if it has one.
func HostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return address
}
