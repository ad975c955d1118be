package coordinator

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/hashicorp/raft"

	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

type raftAddress string

func (raftAddress) Network() string  { return "tcp" }
func (a raftAddress) String() string { return string(a) }

// raftStreams carries Raft over the master's one port, as an upgraded request that only masters may make.
type raftStreams struct {
	*httpserve.Handoff
	identity *Identity
	ctx      context.Context
	stop     context.CancelFunc
}

func newRaftStreams(address string, identity *Identity) *raftStreams {
	ctx, stop := context.WithCancel(context.Background())
	return &raftStreams{httpserve.NewHandoff(raftAddress(address)), identity, ctx, stop}
}

// Close ends the open streams too, which Raft leaves to the other side.
func (s *raftStreams) Close() error {
	s.stop()
	return s.Handoff.Close()
}

// raftStream ends with its listener, or when the master at the other end is revoked.
type raftStream struct {
	net.Conn
	revoked func() bool
	unwatch func() bool
}

func (s *raftStreams) watch(conn net.Conn, revoked func() bool) net.Conn {
	return &raftStream{conn, revoked, context.AfterFunc(s.ctx, func() { conn.Close() })}
}

func (c *raftStream) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.revoked() {
		return 0, net.ErrClosed
	}
	return n, err
}

func (c *raftStream) Close() error {
	c.unwatch()
	return c.Conn.Close()
}

func (s *raftStreams) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	conn, err := s.identity.connectToRole(ctx, string(address), masterRoles)
	if err != nil {
		return nil, err
	}
	conn.SetDeadline(time.Now().Add(timeout))
	defer conn.SetDeadline(time.Time{})
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: potluck\r\nConnection: Upgrade\r\nUpgrade: raft\r\n\r\n", routeRaft)
	// The dialling side speaks next, so the reader cannot swallow anything of Raft's.
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err == nil && response.StatusCode != http.StatusSwitchingProtocols {
		err = fmt.Errorf("%s answered %s", address, response.Status)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return s.watch(conn, func() bool { return false }), nil // Raft stops calling a master that is removed
}

func (s *raftStreams) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	member, err := s.identity.sender(r, true)
	if err != nil || Role(member.Role) != RoleMaster {
		writeRefusal(w, refuse(http.StatusForbidden, "only masters speak Raft"))
		return
	}
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	conn.SetDeadline(time.Time{})
	io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: raft\r\n\r\n")
	s.Give(s.watch(conn, func() bool { return s.identity.Revoked(member.ID) }))
}
