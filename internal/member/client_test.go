package member_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/member"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// echo starts a member that answers a text with its sender's id and that text.
func echo(t *testing.T, identity member.Identity) member.Contact {
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		sender, err := identity.Sender(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusForbidden)
			return
		}
		text, err := member.ReadJSON[string](r.Body, 100)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		member.WriteJSON(w, http.StatusOK, sender.ID+" "+text)
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	server := member.Server{Identity: identity, Handler: handler, MaxConnections: 8, Log: slog.New(slog.DiscardHandler)}
	stopped := make(chan error)
	go func() { stopped <- server.Run(t.Context(), listener) }()
	t.Cleanup(func() { Check(t, <-stopped) })
	return member.Contact{ID: identity.ID(), Address: listener.Addr().String()}
}

func TestCallsAreBoundedAndReachOnlyTheMemberNamed(t *testing.T) {
	campus := New(t)
	caller, called := campus.Client("caller").Identity, campus.Client("called").Identity
	contact := echo(t, called)
	client := member.NewClient(caller, member.Pool{PerMember: 1})
	defer client.CloseIdleConnections()
	call := func(to member.Contact, text string, limit int64) (string, error) {
		return member.Call[string](context.Background(), client, to, "/", text, limit)
	}

	got, err := call(contact, "hello", 100)
	Check(t, err)
	Equal(t, "the answer", got, caller.ID()+" hello")

	if _, err := call(contact, "hello", 5); err == nil || !strings.Contains(err.Error(), "over 5 bytes") {
		t.Errorf("an answer over the limit gave %v", err)
	}
	_, err = call(contact, strings.Repeat("x", 100), 1000)
	if refusal, ok := errors.AsType[*member.StatusError](err); !ok || refusal.Status != http.StatusBadRequest || refusal.From != contact.Address {
		t.Errorf("a message over the limit gave %v", err)
	}
	// The pool holds a connection to that address, which was checked for another id.
	if _, err := call(member.Contact{ID: caller.ID(), Address: contact.Address}, "hello", 100); err == nil {
		t.Error("a member answered in another's name")
	}
}
