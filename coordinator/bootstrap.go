package coordinator

import (
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/base/atomicfile"
)

// bootstrapFile holds a new campus's records until Raft has them, so that a crash in between loses nothing.
const bootstrapFile = "founding.json"

// Restore prepares an empty data folder so that the next master started on it
// is the only master of the campus in backup. Members stay enrolled.
func Restore(dir string, backup []byte) error {
	if _, err := os.Lstat(filepath.Join(dir, membershipFile)); !errors.Is(err, fs.ErrNotExist) {
		return cmp.Or(err, fmt.Errorf("%s already belongs to a campus: restore into an empty --data folder", dir))
	}
	restored, err := parseRecords(backup)
	if err != nil {
		return err
	}
	return bootstrap(dir, restored)
}

func bootstrapNewCampus(dir string) error {
	ca, err := certs.NewCampus()
	if err != nil {
		return err
	}
	return bootstrap(dir, records{Format: recordsFormat, CA: ca, Members: map[string]MemberInfo{}, Invites: map[string]InviteInfo{}})
}

// bootstrap makes dir the one master of the given records.
func bootstrap(dir string, campus records) error {
	if _, err := os.Lstat(filepath.Join(dir, raftDir)); !errors.Is(err, fs.ErrNotExist) {
		const advice = "put that file back, or restore a backup into an empty folder"
		return cmp.Or(err, fmt.Errorf("%s has a Raft log but no %s: %s", dir, membershipFile, advice))
	}
	ca, err := certs.ParseCampus(campus.CA)
	if err != nil {
		return err
	}
	saved := blankMembership()
	self := &Identity{path: filepath.Join(dir, membershipFile), key: ed25519.NewKeyFromSeed(saved.Seed)}
	self.current.Store(&identityState{membership: saved})
	certificate, err := ca.Issue(self.publicKey(), string(RoleMaster))
	if err != nil {
		return err
	}
	// A former master that came back would lead a second campus with the same members.
	for id, member := range campus.Members {
		member.Revoked = member.Revoked || member.Role == RoleMaster
		campus.Members[id] = member
	}
	campus.Members[self.ID()] = MemberInfo{ID: self.ID(), Role: RoleMaster, Joined: time.Now()}
	text, err := json.Marshal(campus)
	if err != nil {
		return err
	}
	if err := atomicfile.Write(filepath.Join(dir, bootstrapFile), text); err != nil {
		return err
	}
	return self.update(func(m *membership) { m.credentials = credentials{Certificate: certificate, CA: ca.Root().Raw} })
}

// readBootstrap returns the records that wait to be committed, if any.
func readBootstrap(dir string) (*records, error) {
	text, err := os.ReadFile(filepath.Join(dir, bootstrapFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	campus, err := parseRecords(text)
	return &campus, err
}
