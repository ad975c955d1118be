// Package peerrelay connects members that cannot connect to each other. Each dials a relay (a parent or a
// gateway) and keeps a multiplexed session with it. One opens a stream that names the other, the relay
// splices it to a stream of the other's session, and the two run their own mutual TLS through it.
package peerrelay

import (
	"errors"
	"fmt"
	"io"

	"github.com/libp2p/go-yamux/v5"
)

// Route is the request that a relay upgrades to a session. It is served on the relay's port for members.
const Route = "GET " + path

const (
	path     = "/v1/relay"
	protocol = "yamux"

	upgradeHeaders  = "Connection: Upgrade\r\nUpgrade: " + protocol + "\r\n\r\n"
	upgradeRequest  = Route + " HTTP/1.1\r\nHost: potluck\r\n" + upgradeHeaders
	upgradeResponse = "HTTP/1.1 101 Switching Protocols\r\n" + upgradeHeaders

	maxIDLength = 64
)

// A relay that will not splice a stream resets it with one of these codes.
const (
	codeNotAttached = 1
	codeOverLimit   = 2
)

var (
	// ErrNotAttached means that the member named has no session with the relay.
	ErrNotAttached = errors.New("the member is not attached to the relay")
	// ErrOverLimit means that the relay, or this member's share of it, is used up.
	ErrOverLimit = errors.New("the relay is at its limit")
)

// explain gives a relay's refusals their own errors.
func explain(err error) error {
	if reset, ok := errors.AsType[*yamux.StreamError](err); ok {
		switch reset.ErrorCode {
		case codeNotAttached:
			return ErrNotAttached
		case codeOverLimit:
			return ErrOverLimit
		}
	}
	return err
}

// writeTarget starts a stream with the id of the member that it is for. No answer is sent, so TLS follows at once.
func writeTarget(to io.Writer, id string) error {
	if len(id) > maxIDLength {
		return fmt.Errorf("a member's id has at most %d bytes", maxIDLength)
	}
	_, err := to.Write(append([]byte{byte(len(id))}, id...))
	return err
}

func readTarget(from io.Reader) (string, error) {
	var buf [maxIDLength]byte
	if _, err := io.ReadFull(from, buf[:1]); err != nil {
		return "", err
	}
	if buf[0] > maxIDLength {
		return "", fmt.Errorf("a member's id has at most %d bytes", maxIDLength)
	}
	id := buf[:buf[0]]
	_, err := io.ReadFull(from, id)
	return string(id), err
}
