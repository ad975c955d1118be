package origin

import (
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

// topology is the network at one time. Once published it is replaced whole, never changed.
type topology struct {
	tree        controller.Tree[*surrogate]
	restriction protocol.Restriction
	// shares are the percentages of viewers for each surrogate, and last for the origin.
	shares []int
	// serverList is signed, and is empty unless mediators are steered.
	serverList string
	issued     time.Time
}

func (t *topology) surrogates() []*surrogate { return t.tree.Nodes }

// position returns a negative number for a surrogate that is not in the tree.
func (t *topology) position(s *surrogate) int { return slices.Index(t.surrogates(), s) }

func (t *topology) has(id string) bool {
	return slices.ContainsFunc(t.surrogates(), func(s *surrogate) bool { return s.ID == id })
}

// parent returns nil for a child of the origin.
func (t *topology) parent(position int) *surrogate {
	parent := t.tree.Parent(position)
	if parent == controller.Root {
		return nil
	}
	return t.surrogates()[parent]
}

func (t *topology) children(position int) (children []member.Contact) {
	for _, child := range t.tree.Children(position) {
		children = append(children, child.Contact)
	}
	return children
}

func (t *topology) originShare() int { return t.shares[len(t.surrogates())] }

func (t *topology) sameAs(other *topology) bool {
	return slices.Equal(t.surrogates(), other.surrogates()) &&
		slices.Equal(t.restriction, other.restriction) &&
		slices.Equal(t.shares, other.shares)
}

// signServerList returns "" unless mediators are steered.
func (o *Origin) signServerList(t *topology) string {
	if o.Campus == nil || !o.steers(ByMediator) {
		return ""
	}
	list := protocol.ServerList{Issued: t.issued, Servers: []protocol.ListedServer{{Share: t.originShare()}}}
	for i, s := range t.surrogates() {
		if o.canRedirectTo(s.Advert) {
			list.Servers = append(list.Servers, protocol.ListedServer{URL: s.URL, Share: t.shares[i]})
		}
	}
	return protocol.SignServers(o.Campus.Identity, list)
}
