package certs

import (
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/potluck-cache/potluck/internal/base/atomicfile"
)

// A new root cross-signs the one before it. A host is then signed by the oldest
// generation that has it, and its chain verifies under that root or any later one.
// So it does not matter, for the earlier hosts, which of them a trust store holds.

const (
	earlierFile = "ca-earlier.json"
	// maxGenerations keeps a chain within the six intermediates that Firefox follows.
	maxGenerations = 5
)

// ErrTooManyRoots means that a CA has been replaced as often as it can be while only its oldest root is trusted.
var ErrTooManyRoots = errors.New("this machine's CA has been replaced several times, and none of the new ones is trusted yet")

// lineage is a machine's generations, oldest first. It is never changed once it is in use.
type lineage struct {
	generations []generation
	// untrusted counts the newest generations that trust stores are not known to hold.
	untrusted int
}

func (l *lineage) newest() generation { return l.generations[len(l.generations)-1] }

// signer returns the index of the oldest generation from which on all cover a host. It is past the end if the newest does not.
func (l *lineage) signer(host string) int {
	i := len(l.generations)
	for i > 0 && l.generations[i-1].covers(host) && (i == len(l.generations) || l.generations[i-1].problem() == nil) {
		i--
	}
	return i
}

// chain returns what follows a leaf that generation i signed.
func (l *lineage) chain(i int) [][]byte {
	chain := [][]byte{l.generations[i].issuer.Raw}
	for _, g := range l.generations[i : len(l.generations)-1] {
		chain = append(chain, g.crossSigned.Raw)
	}
	return chain
}

// Roll replaces the CA with one for the host patterns. Those that it had already go on verifying
// under the earlier roots too. The others are not Trusted until MarkTrusted is called.
func (m *Machine) Roll(hosts []string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.lineage.Load()
	earlier := slices.Clone(before.generations)
	if len(earlier) == maxGenerations {
		if before.untrusted == maxGenerations-1 {
			return ErrTooManyRoots
		}
		earlier = earlier[1:]
	}
	next, rootKey, err := newGeneration(hosts, len(earlier)+1)
	if err != nil {
		return err
	}
	last := &earlier[len(earlier)-1]
	template := *last.root
	template.SerialNumber = nil
	if last.crossSigned, err = sign(&template, machineLife, last.root.PublicKey, next.root, rootKey); err != nil {
		return err
	}
	after := &lineage{generations: append(earlier, next), untrusted: before.untrusted + 1}
	// In this order a crash leaves the old CA, since readLineage drops what the saved root did not sign.
	if err := after.saveEarlier(m.dir); err != nil {
		return err
	}
	if err := next.save(m.dir); err != nil {
		return err
	}
	m.lineage.Store(after)
	clear(m.leaves)
	return m.saveRoot()
}

// MarkTrusted records that those who use this CA trust its newest root.
func (m *Machine) MarkTrusted() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.lineage.Load()
	if before.untrusted == 0 {
		return nil
	}
	after := &lineage{generations: before.generations}
	if err := after.saveEarlier(m.dir); err != nil {
		return err
	}
	m.lineage.Store(after)
	return nil
}

// Trusted reports whether the CA Covers a host, and not only under a root that awaits MarkTrusted.
func (m *Machine) Trusted(host string) bool {
	l := m.lineage.Load()
	return l.signer(host) < len(l.generations)-l.untrusted
}

// AddedByRoll reports whether a store that holds only the oldest root would refuse a host that the CA Covers.
func (m *Machine) AddedByRoll(host string) bool {
	return m.Covers(host) && m.lineage.Load().signer(host) > 0
}

// EarlierRoots returns, in DER, the roots that Roll has replaced and that still verify their hosts.
func (m *Machine) EarlierRoots() (roots [][]byte) {
	all := m.lineage.Load().generations
	for _, g := range all[:len(all)-1] {
		roots = append(roots, g.root.Raw)
	}
	return roots
}

// RollDropsOldestRoot reports whether the next Roll would leave a store that holds only the oldest root with no host.
func (m *Machine) RollDropsOldestRoot() bool {
	return len(m.lineage.Load().generations) == maxGenerations
}

// savedLineage has all generations but the newest, which is in machineKeyFile, where every release looks.
type savedLineage struct {
	// Bundles hold the issuer's key, the issuer, the root and the cross-signed root.
	Bundles   []string `json:"bundles"`
	Untrusted int      `json:"untrusted"`
}

func (l *lineage) saveEarlier(dir string) error {
	saved := savedLineage{Untrusted: l.untrusted}
	for _, g := range l.generations[:len(l.generations)-1] {
		bundle, err := encodeBundle(g.issuerKey, g.issuer, g.root, g.crossSigned)
		if err != nil {
			return err
		}
		saved.Bundles = append(saved.Bundles, string(bundle))
	}
	text, err := json.Marshal(saved)
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, earlierFile), text)
}

func readLineage(dir string, newest generation) (*lineage, error) {
	path := filepath.Join(dir, earlierFile)
	text, err := os.ReadFile(path)
	var saved savedLineage
	if err == nil {
		err = json.Unmarshal(text, &saved)
	}
	var earlier []generation
	for i := 0; i < len(saved.Bundles) && err == nil; i++ {
		var g generation
		var chain []*x509.Certificate
		if g.issuerKey, chain, err = decodeChain([]byte(saved.Bundles[i]), 3); err == nil {
			g.issuer, g.root, g.crossSigned = chain[0], chain[1], chain[2]
			earlier = append(earlier, g)
		}
	}
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%s cannot be read (%w): delete it, then run `potluck setup` or trust %s again", path, err, RootFile)
	}
	for len(earlier) > 0 && earlier[len(earlier)-1].crossSigned.CheckSignatureFrom(newest.root) != nil {
		earlier = earlier[:len(earlier)-1]
		saved.Untrusted--
	}
	return &lineage{generations: append(earlier, newest), untrusted: min(max(saved.Untrusted, 0), len(earlier))}, nil
}
