package certs

import (
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// acceptedUnder reports whether a store that holds only root accepts what the CA serves for a host.
func acceptedUnder(root []byte, ca *Machine, host string) bool {
	served, err := ca.Leaf(host)
	if err != nil {
		return false
	}
	options := x509.VerifyOptions{DNSName: host, Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool()}
	options.Roots.AppendCertsFromPEM(root)
	for _, der := range served.Certificate[1:] {
		options.Intermediates.AddCert(must(x509.ParseCertificate(der)))
	}
	_, err = served.Leaf.Verify(options)
	return err == nil
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEachRootKeepsItsHostsAndGainsNone(t *testing.T) {
	dir, hosts := t.TempDir(), []string{"0.test"}
	ca := must(NewMachine(dir, hosts))
	roots := [][]byte{ca.PEM()}
	for i := 1; i < maxGenerations; i++ {
		hosts = append(hosts, fmt.Sprint(i, ".test"))
		check(t, ca.Roll(hosts))
		roots = append(roots, ca.PEM())
	}

	for _, ca := range []*Machine{ca, must(OpenMachine(dir, nil))} {
		for h, host := range hosts {
			for r, root := range roots {
				if got := acceptedUnder(root, ca, host); got != (h <= r) {
					t.Errorf("%s under root %d: accepted is %v", host, r, got)
				}
			}
			if ca.Trusted(host) != (h == 0) || ca.AddedByRoll(host) != (h > 0) {
				t.Errorf("%s: trusted is %v, and added is %v", host, ca.Trusted(host), ca.AddedByRoll(host))
			}
		}
	}
	if err := ca.Roll(hosts); !errors.Is(err, ErrTooManyRoots) {
		t.Errorf("dropping the only trusted root: %v", err)
	}
	check(t, ca.MarkTrusted())
	check(t, ca.Roll(append(hosts, "last.test")))
	ca = must(OpenMachine(dir, nil))
	for _, host := range hosts {
		if !ca.Trusted(host) || !acceptedUnder(roots[len(roots)-1], ca, host) || !acceptedUnder(ca.PEM(), ca, host) {
			t.Errorf("%s was lost with the oldest root", host)
		}
	}
}

func TestHostThatComesBackWaitsForTheRootThatHasIt(t *testing.T) {
	ca := must(NewMachine(t.TempDir(), []string{"kept.test", "back.test"}))
	check(t, ca.Roll([]string{"kept.test"}))
	check(t, ca.MarkTrusted())
	check(t, ca.Roll([]string{"kept.test", "back.test"}))
	if ca.Trusted("back.test") || !ca.Trusted("kept.test") || !acceptedUnder(ca.PEM(), ca, "back.test") {
		t.Error("the trusted root does not have back.test, and the newest does")
	}
}

func TestCrashHalfWayThroughARollLeavesTheOldCA(t *testing.T) {
	dir := t.TempDir()
	ca, keyFile := must(NewMachine(dir, []string{"old.test"})), filepath.Join(dir, machineKeyFile)
	root, key := ca.PEM(), must(os.ReadFile(keyFile))
	check(t, ca.Roll([]string{"old.test", "new.test"}))
	check(t, os.WriteFile(keyFile, key, 0o600))

	ca = must(OpenMachine(dir, nil))

	if !ca.Trusted("old.test") || !acceptedUnder(root, ca, "old.test") || ca.Covers("new.test") || len(ca.EarlierRoots()) > 0 {
		t.Error("the CA is not as it was")
	}
}
