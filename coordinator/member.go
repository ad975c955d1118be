package coordinator

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/member"
)

// longTimeout divides callers with a viewer waiting from those that can afford a slow coordinator.
const longTimeout = time.Second

// ErrOffline means that the member has no parent that answers.
var ErrOffline = errors.New("out of touch with the campus")

// MemberOptions configure a Member.
type MemberOptions struct {
	// Address is where peers reach this member. With no host, the parent uses the one it sees.
	Address string
	// Private members fetch from others but are never named to them.
	Private bool
	// Served, if set, returns the running totals that the campus adds up. A private member reports none.
	Served func() Traffic
	// Counts, if set, returns more running totals, by name. Names are up to 96 letters, digits, spaces and
	// any of "/._-", and the campus keeps the 256 that changed last. A private member reports none.
	Counts func() map[string]int64
	// Try, if set, reports whether a direct connection to another member works, which the parent asks now
	// and then. Setting it also says that this member can reach others through their relays.
	Try func(context.Context, Holder) bool
	// Relaying offers this member, a gateway, to others as their relay.
	Relaying bool
	Log      *slog.Logger
}

// Member is a client's side of the campus: it joins, finds a parent, keeps it
// told of what the client holds, and asks it who holds the rest.
type Member struct {
	linkStatus
	identity  *Identity
	options   MemberOptions
	masters   *masterLink
	client    *member.Client // to parents
	changed   wait.Waker
	reporting chan struct{} // held while a heartbeat is in flight, to keep them in order

	accusationsSeen position

	mu           sync.Mutex
	held         map[Key]holdingKinds
	digest       Key
	unsent       changes
	summaries    memberSummaries
	version      int64
	parent       string
	heard        time.Time // by the wall clock, which goes on while a laptop sleeps
	seenAs       string
	parentFailed bool // the parent failed a call since the last heartbeat
	notUploading bool
	paths        memberPaths

	online   int // clients, on the whole campus
	reported Traffic
	counted  map[string]int64 // as last reported
	keepers  []Holder
}

// NewMember returns the member for an identity with the role of a client or gateway.
func NewMember(identity *Identity, options MemberOptions) *Member {
	if options.Log == nil {
		options.Log = slog.Default()
	}
	return &Member{
		linkStatus: newLinkStatus(options.Log), identity: identity, options: options,
		masters: newMasterLink(identity, 1), client: identity.clientFor(parentRoles, 4),
		changed: wait.NewWaker(), reporting: make(chan struct{}, 1), held: map[Key]holdingKinds{}, unsent: changes{},
		summaries: newMemberSummaries(), paths: memberPaths{toTry: make(chan Holder, 2*maxTriesAtOnce)},
	}
}

// SetHeld records that a video can or cannot be fetched from this member. It
// does not wait: the parent hears in the next batch.
func (m *Member) SetHeld(videoID string, held bool) {
	video, kind := keyOfVideo(videoID)
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.held[video]
	after := before &^ kind
	if held {
		after |= kind
	}
	if m.options.Private || before == 0 && len(m.held) >= holdingsAllowed(m.identity.Role()) {
		return
	}
	oldSummary, _ := m.announced(video)
	m.held[video] = after
	if after == 0 {
		delete(m.held, video)
	}
	if !held {
		m.summaries.set(video, kind, Summary{})
	}
	if summary, _ := m.announced(video); summary != oldSummary {
		m.summaries.replace(video, oldSummary, summary)
		m.changed.Wake()
	}
	if (before == 0) != (after == 0) {
		m.digest.toggle(video)
		m.unsent[video] = held
		m.changed.Wake()
	}
}

func holdingsAllowed(role Role) int {
	if role == RoleGateway {
		return maxHoldings
	}
	return maxClientHoldings
}

// Parent returns the address of the member's parent, or "" while it is offline.
func (m *Member) Parent() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.heard).Abs() > silenceLimit {
		return ""
	}
	return m.parent
}

// Online reports whether a parent has answered lately, which is what being on campus means.
func (m *Member) Online() bool { return m.Parent() != "" }

// Address returns the member's address as its parent last saw it.
func (m *Member) Address() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.seenAs
}

// Self returns the member as others are told of it.
func (m *Member) Self() Holder { return Holder{ID: m.identity.ID(), Address: m.Address()} }

// Lookup names a few holders of a video, leaving out those in avoid.
func (m *Member) Lookup(ctx context.Context, videoID string, avoid []string) (Found, error) {
	video, _ := keyOfVideo(videoID)
	return askParent[Found](ctx, m, routeLookup, lookupRequest{Video: video, Avoid: avoid, TimeoutMs: timeLeft(ctx).Milliseconds()})
}

// Claim returns the member to follow for some bytes, or nil if this one is to fetch them for the others.
func (m *Member) Claim(ctx context.Context, claim Claim) (*Leader, error) {
	response, err := askParent[claimResponse](ctx, m, routeClaim, claimRequest{Claim: claim, TimeoutMs: timeLeft(ctx).Milliseconds()})
	return response.Follow, err
}

// Copies counts the other live holders of up to 256 videos. A count stops at 16.
func (m *Member) Copies(ctx context.Context, videoIDs []string) ([]int, error) {
	var request copiesRequest
	for _, id := range videoIDs {
		video, _ := keyOfVideo(id)
		request.Videos = append(request.Videos, video)
	}
	response, err := askParent[copiesResponse](ctx, m, routeCopies, request)
	if err == nil && len(response.Copies) != len(videoIDs) {
		err = errors.New("the parent's answer does not match the question")
	}
	return response.Copies, err
}

// Delete withdraws videos, and returns nil once the parent, the master and
// every live parent have stopped naming this member for them. After an error they
// are withdrawn all the same, and the campus hears of it later.
func (m *Member) Delete(ctx context.Context, videoIDs ...string) error {
	var request deleteRequest
	for _, id := range videoIDs {
		m.SetHeld(id, false)
		video, _ := keyOfVideo(id)
		m.mu.Lock()
		if m.held[video] == 0 { // a gateway may have it both as its own and as a spare
			request.Videos = append(request.Videos, video)
		}
		m.mu.Unlock()
	}
	ctx, cancel := context.WithTimeout(ctx, deleteTimeout+callTimeout)
	defer cancel()
	// This brings the parent up to date, and shows quickly if it is not there.
	parent := m.Parent()
	if parent == "" || m.sendHeartbeat(ctx, parent) != nil {
		return ErrOffline
	}
	m.mu.Lock()
	request.Version = m.version
	m.mu.Unlock()
	_, err := call[nothing](ctx, m.client, parent, routeDelete, request)
	return err
}

func timeLeft(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return time.Until(deadline)
	}
	return callTimeout
}

// askParent skips a parent that has just failed, until a heartbeat clears it or another replaces it.
func askParent[Response, Request any](ctx context.Context, m *Member, path string, request Request) (response Response, err error) {
	parent := m.Parent()
	m.mu.Lock()
	skip := parent == "" || m.parentFailed && timeLeft(ctx) < longTimeout
	m.mu.Unlock()
	if skip {
		return response, ErrOffline
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	response, err = call[Response](ctx, m.client, parent, path, request)
	if _, answered := errors.AsType[*Refusal](err); err != nil && !answered && !errors.Is(ctx.Err(), context.Canceled) {
		m.mu.Lock()
		m.parentFailed = true
		m.mu.Unlock()
		m.changed.Wake()
	}
	return response, err
}
