package coordinator

import (
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"slices"
	"sync"

	"github.com/potluck-cache/potluck/certs"
)

const (
	// signatureContext keeps these signatures apart from those that the same key makes in TLS.
	signatureContext   = "potluck statement\x00"
	maxCachedWitnesses = 4096
)

// witnessCache saves checking the same certificate for every chunk.
type witnessCache struct {
	mu      sync.Mutex
	members map[string]certs.Member
}

// Sign returns a signature and the certificate that it needs, so that any
// member can check it without asking anyone. It is nil before enrolment.
func (id *Identity) Sign(statement []byte) []byte {
	self := id.current.Load()
	if self.cert == nil {
		return nil
	}
	return slices.Concat(ed25519.Sign(id.key, slices.Concat([]byte(signatureContext), statement)), self.Certificate)
}

// Signer returns the member that a signature names, without checking the
// signature itself. A signature outlives its certificate, but not a revocation.
func (id *Identity) Signer(signature []byte) (certs.Member, error) {
	root := id.current.Load().root
	if root == nil {
		return certs.Member{}, errNotEnrolled
	}
	if len(signature) <= ed25519.SignatureSize {
		return certs.Member{}, errors.New("the signature is cut short")
	}
	member, err := id.witnesses.verify(root, signature[ed25519.SignatureSize:])
	if err != nil {
		return member, err
	}
	return member, id.checkMember(member, true)
}

// Verify returns the member that signed statement.
func (id *Identity) Verify(statement, signature []byte) (certs.Member, error) {
	member, err := id.Signer(signature)
	if err == nil && !ed25519.Verify(member.Key, slices.Concat([]byte(signatureContext), statement), signature[:ed25519.SignatureSize]) {
		err = errors.New("the signature is for something else")
	}
	return member, err
}

func (c *witnessCache) verify(root *x509.Certificate, der []byte) (certs.Member, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if member, ok := c.members[string(der)]; ok {
		return member, nil
	}
	cert, err := x509.ParseCertificate(slices.Clone(der))
	if err != nil {
		return certs.Member{}, err
	}
	member, err := certs.VerifyMember(root, cert)
	if err != nil {
		return member, err
	}
	if c.members == nil || len(c.members) >= maxCachedWitnesses {
		c.members = map[string]certs.Member{}
	}
	c.members[string(der)] = member
	return member, nil
}
