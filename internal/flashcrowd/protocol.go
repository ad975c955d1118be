package flashcrowd

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// The routes between members, all POSTs of JSON over the campus's mutual TLS.
const (
	// From an origin to a surrogate. The answer to enlist is a stream of reports
	// for as long as the surrogate serves, so each side sees the other's end at once.
	routeEnlist  = "/v1/crowd/enlist"
	routeOrders  = "/v1/crowd/orders"
	routeDismiss = "/v1/crowd/dismiss"
	// From a parent in the tree to a child.
	routePush = "/v1/crowd/push"
	// From a child to its parent, or to the origin.
	routeParcel = "/v1/crowd/parcel"
	routeBytes  = "/v1/crowd/bytes"
)

const (
	// An index or a file that is larger is served by its origin alone.
	maxIndexBytes = 1 << 20
	maxFileBytes  = 1 << 30
	// maxSegmentBytes is the most that a viewer is kept waiting for while it is fetched and checked.
	maxSegmentBytes = 32 << 20

	maxMessageBytes = 4 << 20
	maxReportBytes  = 256 << 10
	maxPathBytes    = 1024
	maxWatched      = 128 // paths in one report
	maxRecruits     = 64
	maxPeerConns    = 4096
	maxViewerConns  = 65536

	advertiseEvery = time.Second
	// Orders are repeated so that the server list in them stays fresh.
	repeatOrdersEvery = 5 * time.Second
	// leaseTime is how long a surrogate serves on with no word from its origin, which may be restarting.
	leaseTime = time.Minute
)

// patience is how long a member that should report every interval may be silent.
func patience(interval time.Duration) time.Duration { return max(3*interval, 5*time.Second) }

// offer is the detail of an advert.
type offer struct {
	// URL is where viewers come. Its host may be unspecified, for that of the advert's address to fill in.
	URL string `json:"url"`
	// Name is what an origin steers by DNS.
	Name string `json:"name,omitempty"`
	// A surrogate says what it will send in bytes a second, which hosts its certificate covers, and whom it serves now.
	Capacity float64  `json:"capacity,omitempty"`
	Covers   []string `json:"covers,omitempty"`
	Serving  string   `json:"serving,omitempty"`
}

// member is an origin or a surrogate, as its advert describes it.
type member struct {
	coordinator.Holder
	offer
}

// orders are all that a surrogate needs to know. Each replaces the last.
type orders struct {
	// Now is the origin's clock, by which seals expire and restrictions begin.
	Now         time.Time            `json:"now"`
	Interval    time.Duration        `json:"interval"`
	Origin      member               `json:"origin"`
	Parent      coordinator.Holder   `json:"parent"`
	Children    []coordinator.Holder `json:"children,omitempty"`
	Restriction restriction          `json:"restriction,omitempty"`
	// Servers is the signed list for mediators, ready for a header.
	Servers string `json:"servers,omitempty"`
}

// report is one server's load, in bytes a second.
type report struct {
	// Load is the size of what viewers asked for, and Demand the same reckoned at high quality.
	Load   float64 `json:"load"`
	Demand float64 `json:"demand"`
	// Sent is all that left. Overhead is the part that went to children and in redirects.
	Sent     float64 `json:"sent"`
	Overhead float64 `json:"overhead"`
	// Strained says that the network is holding most segments up.
	Strained bool `json:"strained,omitempty"`
	// Watched are paths that were asked for since the last report, by nobody in particular.
	Watched []string `json:"watched,omitempty"`
}

// push hands files down the tree. The receiver takes them in order, fetching the bytes that it lacks, and then passes it on.
type push struct {
	Parcels []parcel `json:"parcels"`
	// Route lists the surrogates that it is to go through. With none it goes to all.
	Route []string `json:"route,omitempty"`
}

// want names a file. For routeParcel, a seal with another Tag is to be renewed first. For routeBytes, Digest is the version.
type want struct {
	Path   string `json:"path"`
	Tag    string `json:"tag,omitempty"`
	Digest string `json:"digest,omitempty"`
}

type nothing struct{}

// refusal is an error with the status that it travels as.
type refusal struct {
	status int
	cause  string
}

func (r refusal) Error() string { return r.cause }

var (
	errNotFound  = refusal{http.StatusNotFound, "there is no such file"}
	errNotShared = refusal{http.StatusGone, "only the origin serves this file"}
	errChanged   = refusal{http.StatusConflict, "the file has changed"}
	errNotYours  = refusal{http.StatusForbidden, "the caller has no such place in this crowd's tree"}
)

// settled reports whether asking another member for a file would end the same way.
func settled(err error) bool {
	r, ok := errors.AsType[refusal](err)
	return ok && (r.status == errNotFound.status || r.status == errNotShared.status || r.status == errChanged.status)
}

// peers is a role's side of the routes between members.
type peers struct {
	identity  *coordinator.Identity
	mux       *http.ServeMux
	transport *http.Transport
}

func newPeers(identity *coordinator.Identity) *peers {
	return &peers{identity, http.NewServeMux(), &http.Transport{
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return identity.Connect(ctx, ctx.Value(calleeKey{}).(coordinator.Holder))
		},
		DisableCompression: true, MaxIdleConnsPerHost: 8, IdleConnTimeout: 30 * time.Second,
	}}
}

type calleeKey struct{}

func (p *peers) serve(ctx context.Context, listener net.Listener, log *slog.Logger) error {
	defer p.transport.CloseIdleConnections()
	server := httpserve.New(p.mux, log)
	server.BaseContext = func(net.Listener) context.Context { return ctx }
	return httpserve.Run(ctx, server, p.identity.Listen(httpserve.Limit(listener, maxPeerConns)), time.Second)
}

// exchange is one call from a member.
type exchange struct {
	from certs.Member
	w    http.ResponseWriter
	r    *http.Request
}

func (x exchange) isOrigin() bool { return coordinator.Role(x.from.Role) == coordinator.RoleOrigin }

func reply[Answer any](x exchange, answer Answer) error { return json.NewEncoder(x.w).Encode(answer) }

// handle adds a route. admit sees the caller's certificate before the body is read.
func handle[Request any](p *peers, route string, admit func(exchange) bool, serve func(exchange, Request) error) {
	p.mux.HandleFunc("POST "+route, func(w http.ResponseWriter, r *http.Request) {
		from, err := p.identity.Sender(r)
		x := exchange{from, w, r}
		var request Request
		if err != nil {
			err = refusal{http.StatusForbidden, err.Error()}
		} else if !admit(x) {
			err = errNotYours
		} else if request, err = decode[Request](r.Body); err != nil {
			err = refusal{http.StatusBadRequest, err.Error()}
		} else {
			err = serve(x, request)
		}
		if refused, ok := errors.AsType[refusal](err); ok {
			http.Error(w, refused.cause, refused.status)
		} else if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	})
}

func decode[Message any](body io.Reader) (message Message, err error) {
	text, err := io.ReadAll(io.LimitReader(body, maxMessageBytes))
	if err == nil {
		err = json.Unmarshal(text, &message)
	}
	return message, err
}

// open calls a member, and returns the body of a successful answer.
func open[Request any](ctx context.Context, p *peers, to coordinator.Holder, route string, request Request) (io.ReadCloser, error) {
	text, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	// The host only names the connection pool: the dialer takes the member from the context.
	r, err := http.NewRequestWithContext(context.WithValue(ctx, calleeKey{}, to), http.MethodPost, "https://"+to.ID+route, bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	r.Header["Idempotency-Key"] = nil // unsent, but it lets net/http retry on a stale connection
	response, err := p.transport.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		cause, _ := io.ReadAll(io.LimitReader(response.Body, 256))
		return nil, refusal{response.StatusCode, fmt.Sprintf("%s said %q", to.Address, bytes.TrimSpace(cause))}
	}
	return response.Body, nil
}

// tell calls a member on a route that has no answer.
func tell[Request any](ctx context.Context, p *peers, to coordinator.Holder, route string, request Request) error {
	body, err := open(ctx, p, to, route, request)
	if err != nil {
		return err
	}
	return body.Close()
}

// locate fills in the hosts that a member left unspecified, and checks its URL.
func (m member) locate(host string) (member, bool) {
	fill := func(address string) string {
		if own, port, err := net.SplitHostPort(address); err == nil && (own == "" || net.ParseIP(own).IsUnspecified()) {
			return net.JoinHostPort(host, port)
		}
		return address
	}
	base, err := url.Parse(m.URL)
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Host == "" || len(m.URL) > 300 || strings.ContainsAny(base.Host, `"<>`) {
		return m, false
	}
	m.Address = fill(m.Address)
	m.URL = base.Scheme + "://" + fill(base.Host)
	return m, true
}

// fromHere returns a role's own URL in a form that works on its machine.
func fromHere(base string) string {
	self, _ := member{offer: offer{URL: base}}.locate("127.0.0.1")
	return self.URL
}

func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return address
}
