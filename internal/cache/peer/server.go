package peer

import (
	"context"
	"encoding/hex"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/member/peerrelay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const maxConnections = 1024

// ServerOptions configure a Server.
type ServerOptions struct {
	Store     *cachestore.Store
	Identity  member.Identity
	Witnesses Witnesses
	Promises  *Promises
	// Open reports whether anyone is served now: not off campus, and not with sharing off.
	Open func() bool
	// MaxRate is in bytes a second, for all uploads together. Zero means no limit.
	MaxRate    int64
	MaxUploads int
	// Spares is set on a gateway that keeps spares.
	Spares SpareReceiver
	// Relayed, if set, yields the connections that come through a relay.
	Relayed net.Listener
	// Relay and Feed are set on a gateway that relays.
	Relay *peerrelay.Server
	Feed  *Feed
	Log   *slog.Logger
}

// Server gives other members what the store holds. It has no way to fetch from an origin or to dial, so it cannot be made to.
type Server struct {
	ServerOptions
	limit    atomic.Pointer[uploadLimit]
	fanout   fanoutLimit
	uploaded atomic.Int64
	tried    atomic.Int64 // when, in Unix seconds
}

// NewServer returns a Server.
func NewServer(options ServerOptions) *Server {
	s := &Server{ServerOptions: options, fanout: newFanoutLimit()}
	s.SetMaxRate(options.MaxRate)
	return s
}

// Uploaded counts the media bytes sent to peers.
func (s *Server) Uploaded() int64 { return s.uploaded.Load() }

// Run serves on listener until ctx ends. Nothing is drained: a peer resumes elsewhere.
func (s *Server) Run(ctx context.Context, listener net.Listener) error {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/objects/{object}/offer", s.guard(s.serveOffer))
	mux.HandleFunc("GET /v1/objects/{object}/latest", s.guard(s.serveLatest))
	mux.HandleFunc("GET /v1/objects/{object}/chunks", s.guard(s.serveChunks))
	mux.HandleFunc("GET /v1/objects/{object}/heads", s.guard(s.serveHeads))
	mux.HandleFunc("POST /v1/objects/{object}/spare", s.guard(s.serveSpare))
	mux.HandleFunc("GET "+routeTry, s.serveTry)
	server := member.Server{Identity: s.Identity, Handler: mux, MaxConnections: maxConnections, Relayed: s.Relayed, Log: s.Log}
	if s.Relay != nil {
		mux.Handle(peerrelay.Route, s.Relay)
		mux.HandleFunc("GET /v1/objects/{object}/feed", s.guard(s.Feed.serve))
		server.MaxConnections += 2 * s.Relay.Limits().Connections // a session and a feed for each member
	}
	return server.Run(ctx, listener)
}

// wanted is what a checked request asks for.
type wanted struct {
	member string
	id     cachestore.ObjectID
	span   byterange.Span
	// proof, if any, is of a gate's key.
	proof string
}

func (s *Server) guard(serve func(http.ResponseWriter, *http.Request, wanted)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		sender, err := s.Identity.Sender(r)
		if err != nil || sender.Role != member.RoleClient && sender.Role != member.RoleGateway {
			http.Error(w, "only clients and gateways in good standing may fetch", http.StatusForbidden)
			return
		}
		if !s.Open() {
			http.Error(w, "this member is not sharing", http.StatusServiceUnavailable)
			return
		}
		query := r.URL.Query()
		id, idErr := hex.DecodeString(r.PathValue("object"))
		start, startErr := strconv.ParseInt(query.Get("start"), 10, 64)
		end, endErr := strconv.ParseInt(query.Get("end"), 10, 64)
		if idErr != nil || len(id) != idSize || startErr != nil || endErr != nil || start < 0 || end <= start {
			http.Error(w, "an object's id, a start and an end are needed", http.StatusBadRequest)
			return
		}
		serve(w, r, wanted{sender.ID, cachestore.ObjectID(id), byterange.Span{Start: start, End: end}, query.Get("proof")})
	}
}

// FindPublic opens an object that any member may have, or returns nil.
func (s *Server) FindPublic(id cachestore.ObjectID) *cachestore.Object { return s.find(wanted{id: id}) }

// find opens an object, or returns nil. It treats an object that the member may not have exactly like one that is not held.
func (s *Server) find(want wanted) *cachestore.Object {
	object, ok := s.Store.Find(want.id)
	if ok && !(object.Shared() && gate.Admits(object, want.proof, want.member, s.Identity.ID())) {
		object.Close()
		return nil
	}
	return object
}

// copiesOf opens the copies of an object that the member may have: this member's own, then a spare.
func (s *Server) copiesOf(want wanted) []*cachestore.Object {
	copies := []*cachestore.Object{s.find(want)}
	if s.Spares != nil {
		if spare, held := s.Spares.Find(want.id); held {
			copies = append(copies, s.FindPublic(spare))
		}
	}
	return slices.DeleteFunc(copies, func(o *cachestore.Object) bool { return o == nil })
}
