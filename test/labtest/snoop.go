package labtest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/member"
)

// Snoop asks a holder for every object that it has, by hand and by each route of the peer protocol, as a member with a
// changed program would. It is given the objects' true ids and their first bytes, and returns how many it got a chunk of.
func (c *Client) Snoop(holder *Client) (opened, objects int) {
	c.t.Helper()
	members := member.NewClient(c.Identity, member.Pool{PerMember: 1, Total: 1})
	defer members.CloseIdleConnections()
	to := member.Contact{ID: holder.Identity.ID(), Address: holder.PeerAddress}
	get := func(path string) []byte {
		body, err := members.Do(c.t.Context(), to, http.MethodGet, path, nil)
		if status, refused := errors.AsType[*member.StatusError](err); refused && status.Status == http.StatusForbidden {
			return nil
		}
		Check(c.t, err)
		defer body.Close()
		data, err := io.ReadAll(body)
		Check(c.t, err)
		return data
	}
	for _, video := range holder.Store.Videos() {
		held, err := holder.Store.Objects(video.ID)
		Check(c.t, err)
		for _, object := range held {
			got := false
			for _, proof := range c.guesses(holder, object.ID) {
				route := func(name string) string {
					return fmt.Sprintf("/v1/objects/%x/%s?start=0&end=%d&insist&proof=%s", object.ID, name, object.Length, proof)
				}
				got = got || len(get(route("chunks"))) > 0 || bytes.Contains(get(route("heads")), []byte(`"digests":[`))
			}
			objects++
			if got {
				opened++
			}
		}
	}
	return opened, objects
}

// guesses are the proofs that a member can make with no answer from the origin.
func (c *Client) guesses(holder *Client, id cachestore.ObjectID) []string {
	object, ok := holder.Store.Find(id)
	if !ok {
		return nil
	}
	defer object.Close()
	asker, own := c.Identity.ID(), holder.Identity.ID()
	// An allowed member's proof, overheard, and the holder's own answer to one.
	proofs := []string{"", gate.KeyOf(object).Proof("another member", own), gate.KeyOf(object).Proof(own, asker)}
	head, _ := object.Read(cachestore.Span{End: min(object.Length()/2, fetch.SampleSize)}, make([]byte, cachestore.ChunkSize))
	if object.Length() > 2*fetch.SampleSize {
		proofs = append(proofs, gate.FromSample(0, head).Proof(asker, own))
	}
	return proofs
}
