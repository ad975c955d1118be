package surrogate

import (
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/egress"
	"github.com/potluck-cache/potluck/internal/crowd/overlay"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

// addRoutes says which members may call each route.
func (s *Surrogate) addRoutes() {
	overlay.Handle(s.endpoint, protocol.RouteEnlist, overlay.Call.FromOrigin, s.handleEnlist)
	handleAssigned(s, protocol.RouteConfig, (*assignment).isOrigin, (*assignment).applyConfig)
	handleAssigned(s, protocol.RouteDismiss, (*assignment).isOrigin, (*assignment).handleDismiss)
	handleAssigned(s, protocol.RoutePush, (*assignment).isOriginOrParent, (*assignment).handlePush)
	handleAssigned(s, protocol.RouteMeta, (*assignment).isChild, (*assignment).handleMeta)
	handleAssigned(s, protocol.RouteBytes, (*assignment).isChild, (*assignment).handleBytes)
}

// handleAssigned adds a route that exists only during an assignment.
func handleAssigned[Message any](
	s *Surrogate,
	route string,
	allow func(*assignment, overlay.Call) bool,
	serve func(*assignment, overlay.Call, Message) error,
) {
	allowNow := func(call overlay.Call) bool {
		a := s.assignment.Load()
		return a != nil && allow(a, call)
	}
	overlay.Handle(s.endpoint, route, allowNow, func(call overlay.Call, message Message) error {
		// The assignment may have changed while the message was being read.
		a := s.assignment.Load()
		if a == nil || !allow(a, call) {
			return protocol.ErrForbidden
		}
		return serve(a, call, message)
	})
}

func (a *assignment) isOrigin(call overlay.Call) bool {
	return call.FromOrigin() && call.From.ID == a.originID
}

func (a *assignment) isOriginOrParent(call overlay.Call) bool {
	return a.isOrigin(call) || call.From.ID == a.config.Load().Parent.ID
}

// isChild also keeps fetches from looping while the tree is being relinked.
func (a *assignment) isChild(call overlay.Call) bool {
	return slices.ContainsFunc(a.config.Load().Children, func(child member.Contact) bool { return child.ID == call.From.ID })
}

// handleEnlist begins an assignment, and sends reports for as long as the origin reads them.
func (s *Surrogate) handleEnlist(call overlay.Call, config protocol.Config) error {
	a, err := s.beginAssignment(call, config)
	if err != nil {
		return err
	}
	for {
		if err := s.sendReport(call.Writer); err != nil {
			return nil // the origin has gone, and the lease decides what follows
		}
		select {
		case <-call.Context().Done():
			return nil
		case <-a.ctx.Done():
			return nil
		case <-time.After(a.config.Load().Interval):
		}
	}
}

func (s *Surrogate) sendReport(w http.ResponseWriter) error {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(egress.SendTimeout)) // the server's writer has one
	if err := json.NewEncoder(w).Encode(s.egress.Report(time.Now())); err != nil {
		return err
	}
	return control.Flush()
}

func (a *assignment) handleDismiss(overlay.Call, protocol.Empty) error {
	a.surrogate.endAssignment(a, "dismissed")
	return nil
}

// handlePush makes a manifest visible only once the segments before it in the push are stored.
func (a *assignment) handlePush(call overlay.Call, push protocol.Push) error {
	for _, envelope := range push.Files {
		meta, err := a.verify(envelope)
		if err != nil {
			return err
		}
		a.storeMeta(meta)
		if meta.IsManifest {
			continue
		}
		needed := meta.FileInfo
		if meta.StandIn != nil && a.isRestricted(meta) {
			needed = *meta.StandIn
		}
		file, err := a.openFile(call.Context(), needed, meta.Retention)
		if err == nil {
			file.Close()
		} else if !protocol.IsFinal(err) { // a live segment may have been deleted by now
			return err
		}
	}
	if len(push.Route) == 1 {
		return nil // this surrogate is the last hop
	}
	if len(push.Route) > 1 {
		push.Route = push.Route[1:]
	}
	a.pusher.Enqueue(push)
	return nil
}

func (a *assignment) handleMeta(call overlay.Call, request protocol.FileRequest) error {
	meta, err := a.lookup(call.Context(), request)
	if err != nil {
		return err
	}
	return call.Reply(meta.envelope)
}

func (a *assignment) handleBytes(call overlay.Call, request protocol.FileRequest) error {
	file, err := a.openForChild(call, request)
	if err != nil {
		return err
	}
	defer file.Close()
	a.surrogate.egress.SendToChild(call.Writer, call.Request, file)
	return nil
}

func (a *assignment) openForChild(call overlay.Call, request protocol.FileRequest) (*os.File, error) {
	if file := a.surrogate.blobs.Open(request.Digest, time.Time{}); file != nil {
		return file, nil
	}
	meta, err := a.lookup(call.Context(), protocol.FileRequest{Path: request.Path})
	if err != nil {
		return nil, err
	}
	if meta.Digest != request.Digest {
		return nil, errors.New("this surrogate knows another version") // not final, so the child asks the origin
	}
	return a.openFile(call.Context(), meta.FileInfo, meta.Retention)
}
