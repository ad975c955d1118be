package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/member"
)

// maxMessage holds a list of maxHoldings keys. Only servers and gateways may send that much.
const (
	maxClientMessage    = 4 << 20 // a list of maxClientHoldings
	maxMessage          = 32 << 20
	maxAnonymousMessage = 4 << 10
	messageTimeout      = time.Minute
)

// Refusal is an error that a coordinator answered with.
type Refusal struct {
	Status  int    `json:"-"` // the HTTP status
	Message string `json:"error"`
	// Leader is where to ask instead, when a master that is not the leader knows.
	Leader string `json:"leader,omitempty"`
}

func (r *Refusal) Error() string { return r.Message }

func refuse(status int, format string, args ...any) *Refusal {
	return &Refusal{Status: status, Message: fmt.Sprintf(format, args...)}
}

// isPermanent reports whether asking again, here or elsewhere, would be refused again.
func isPermanent(err error) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	return ok && refusal.Status < http.StatusInternalServerError
}

// caller is the authenticated sender of a request.
type caller struct {
	id   string
	role Role
	key  []byte
	host string // where the connection came from
	// localHost is where it came to.
	localHost string
}

// complete fills in the host of an address such as ":8418", which lets a laptop
// change address without knowing it. It returns "" for a malformed one.
func (c caller) complete(address string) string {
	host, port, err := net.SplitHostPort(address)
	if err != nil || len(address) > 260 || strings.ContainsAny(address, "/@?# ") {
		return ""
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = c.host
	}
	return net.JoinHostPort(host, port)
}

func (c caller) messageLimit() int64 {
	switch c.role {
	case "":
		return maxAnonymousMessage
	case RoleGateway, RoleParent, RoleMaster:
		return maxMessage
	}
	return maxClientMessage
}

// router serves the member protocol.
type router struct {
	*http.ServeMux
	identity *Identity
}

func newRouter(identity *Identity) router {
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/"+protocolVersion+"/") {
			writeRefusal(w, refuse(http.StatusNotImplemented,
				"this coordinator does not serve %q: it has another role, or needs an upgrade", r.URL.Path))
			return
		}
		writeRefusal(w, refuse(http.StatusUpgradeRequired,
			"this coordinator speaks member protocol %s only: upgrade whichever side is older", protocolVersion))
	})
	return router{mux, identity}
}

// authorise checks the sender's role. No roles means that anyone may call.
func (rt router) authorise(r *http.Request, roles []Role) (caller, error) {
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	if roles == nil {
		return caller{host: host}, nil
	}
	// A laptop that was off all summer must still be able to renew.
	member, err := rt.identity.sender(r, r.URL.Path == routeRenew)
	if err != nil {
		return caller{}, refuse(http.StatusForbidden, "%v", err)
	}
	if !slices.Contains(roles, Role(member.Role)) {
		return caller{}, refuse(http.StatusForbidden, "a member with the role %s may not call %s", member.Role, r.URL.Path)
	}
	from := caller{id: member.ID, role: Role(member.Role), key: member.Key, host: host}
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(net.Addr); ok {
		from.localHost, _, _ = net.SplitHostPort(local.String())
	}
	return from, nil
}

func route[Request, Response any](rt router, path string, roles []Role, handle func(context.Context, caller, Request) (Response, error)) {
	rt.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
		from, err := rt.authorise(r, roles)
		if err != nil {
			writeRefusal(w, err)
			return
		}
		request, err := member.ReadJSON[Request](r.Body, from.messageLimit())
		if err != nil {
			writeRefusal(w, refuse(http.StatusBadRequest, "the request cannot be read: %v", err))
			return
		}
		response, err := handle(r.Context(), from, request)
		if err != nil {
			writeRefusal(w, err)
			return
		}
		member.WriteJSON(w, http.StatusOK, response)
	})
}

func writeRefusal(w http.ResponseWriter, err error) {
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok {
		refusal = refuse(http.StatusServiceUnavailable, "%v", err)
	}
	member.WriteJSON(w, refusal.Status, refusal)
}

// call turns an answer other than 200 into a *Refusal.
func call[Response, Request any](ctx context.Context, via *member.Client, address, path string, request Request) (Response, error) {
	response, err := member.Call[Response](ctx, via, member.Contact{Address: address}, path, request, maxMessage)
	failure, refused := errors.AsType[*member.StatusError](err)
	if !refused {
		return response, err
	}
	refusal := refuse(failure.Status, "%s answered %d %s", address, failure.Status, http.StatusText(failure.Status))
	_ = json.Unmarshal(failure.Body, refusal) // else the status has to do
	return response, refusal
}
