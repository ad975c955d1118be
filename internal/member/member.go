// Package member is what every role needs to talk to another member of its campus: who each
// side is, and HTTP and JSON over their mutual TLS. It knows nothing of the directory or of Raft.
package member

import (
	"context"
	"crypto/sha256"
	"net"
	"net/http"

	"github.com/potluck-cache/potluck/certs"
)

// The roles that a certs.Member can have.
const (
	RoleClient    = "client"
	RoleGateway   = "gateway"
	RoleParent    = "parent"
	RoleMaster    = "master"
	RoleDNS       = "dns"
	RoleOrigin    = "origin"
	RoleSurrogate = "surrogate"
)

// Identity is this member's key and certificate, and what it knows of the others'. A *coordinator.Identity is one.
type Identity interface {
	ID() string
	Revoked(id string) bool

	Listen(net.Listener) net.Listener
	Sender(*http.Request) (certs.Member, error)
	DialMember(ctx context.Context, id, address string) (net.Conn, error)

	Sign(statement []byte) []byte
	Signer(signature []byte) (certs.Member, error)
	Verify(statement, signature []byte) (certs.Member, error)
}

// Contact is a member and where it listens. It converts to and from a coordinator.Holder.
type Contact struct {
	ID      string `json:"id"`
	Address string `json:"address"`
	// Relay and RelayID are the address and id of the relay that the member is attached to, if any.
	Relay   string `json:"relay,omitempty"`
	RelayID string `json:"relay_id,omitempty"`
	// Feeds says that the relay is a gateway, which can take a chunk from the member once for all who ask.
	Feeds bool `json:"feeds,omitempty"`
	// Reach is one of the Reach constants.
	Reach string `json:"reach,omitempty"`
}

// How a member's neighbours can reach it, as its parent last found.
const (
	ReachUnknown     = ""
	ReachDirect      = "direct"
	ReachRelayed     = "relayed"
	ReachUnreachable = "unreachable"
)

// RelayContact returns the member's relay.
func (c Contact) RelayContact() Contact { return Contact{ID: c.RelayID, Address: c.Relay} }

// Key stands for a name that other members must not learn. A coordinator.Key can be used as one.
type Key = [16]byte

// Hash returns the Key of a name.
func Hash(name string) Key {
	sum := sha256.Sum256([]byte("potluck key\x00" + name))
	return Key(sum[:len(Key{})])
}
