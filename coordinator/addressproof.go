package coordinator

import (
	"context"
	"net"
	"time"
)

// reproveAfter bounds how often a member can make its parent call an address.
const reproveAfter = time.Minute

// addressProof is a parent's one call to an address that a client advertises on another host than its own.
type addressProof struct {
	advertised string
	reached    string // where the client itself answered, with any name resolved
	tried      time.Time
}

// provenAddress returns the address under which a client may be named. Another
// host is named only once the client has answered there, or a member could
// point every viewer of a popular video at a third party. p.mu is held.
func (p *Parent) provenAddress(from caller, advertised string) string {
	advertised = from.complete(advertised)
	host, port, _ := net.SplitHostPort(advertised)
	if advertised == "" || from.role != RoleClient || host == from.host {
		return advertised
	}
	proof := &p.limitsOf(from).proof
	if time.Since(proof.tried) > reproveAfter {
		proof.tried = time.Now()
		if proof.advertised != advertised {
			proof.advertised, proof.reached = advertised, ""
		}
		go p.prove(Holder{ID: from.id, Address: advertised}, proof)
	}
	if proof.advertised == advertised && proof.reached != "" {
		return proof.reached
	}
	return net.JoinHostPort(from.host, port)
}

func (p *Parent) prove(member Holder, proof *addressProof) {
	reached := ""
	if conn, err := p.identity.Connect(context.Background(), member); err == nil {
		reached = conn.RemoteAddr().String()
		conn.Close()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	proof.reached = reached
	if reached == "" {
		return
	}
	if h := p.own.members[member.ID]; h != nil && h.present {
		h.setAddress(reached)
		p.queue(h)
		p.changed.Wake()
	}
}
