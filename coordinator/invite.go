package coordinator

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"strings"
)

const (
	invitePrefix   = "potluck1."
	maxInviteBytes = 4096
)

// invite is all that a new member needs to find the masters, know them, and be let in.
type invite struct {
	Masters     []string `json:"m"`
	Fingerprint []byte   `json:"f"` // SHA-256 of the campus CA
	Role        Role     `json:"r"`
	Secret      []byte   `json:"s"`
}

func (i invite) String() string {
	text, _ := json.Marshal(i) // strings and bytes always encode
	return invitePrefix + base64.RawURLEncoding.EncodeToString(text)
}

// parseInvite forgives the line breaks and quotes that mail and chat add.
func parseInvite(text string) (i invite, err error) {
	text = strings.Trim(strings.Join(strings.Fields(text), ""), "\"'`<>\ufeff“”")
	encoded, ok := strings.CutPrefix(text, invitePrefix)
	if !ok {
		return i, errors.New("that is not an invite: one starts with " + invitePrefix + " and comes from `potluck invite` on the master")
	}
	decoded, err := base64.RawURLEncoding.DecodeString(encoded)
	if len(text) > maxInviteBytes || err != nil || json.Unmarshal(decoded, &i) != nil ||
		len(i.Masters) == 0 || len(i.Fingerprint) != sha256.Size || len(i.Secret) == 0 || !slices.Contains(anyRole, i.Role) {
		return i, errors.New("the invite is damaged or cut short: copy it again, whole")
	}
	return i, nil
}

func (i invite) isFor(ca []byte) bool { return [sha256.Size]byte(i.Fingerprint) == sha256.Sum256(ca) }

// inviteID names an invite in the replicated records, which never holds the secret itself.
func inviteID(secret []byte) string {
	sum := sha256.Sum256(secret)
	return "inv-" + hex.EncodeToString(sum[:16])
}
