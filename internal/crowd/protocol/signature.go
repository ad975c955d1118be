package protocol

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/member"
)

// These prefixes are signed too, so that a signature for one kind of statement is not valid for another.
const (
	metaPrefix    = "crowd seal\x00"
	serversPrefix = "crowd servers\x00"
)

// ServerList is what an origin signs for mediators.
type ServerList struct {
	Issued  time.Time      `json:"issued"`
	Servers []ListedServer `json:"servers"`
}

// ListedServer is a server and its percentage of viewers. The one with no URL is the origin.
type ListedServer struct {
	URL   string `json:"url,omitempty"`
	Share int    `json:"share"`
}

// SignMeta returns metadata and its signature, in a form that fits in a header.
func SignMeta(identity member.Identity, meta SignedMeta) string {
	return sign(identity, metaPrefix, meta)
}

// VerifyMeta returns metadata only if the origin with the given id signed it.
func VerifyMeta(identity member.Identity, signed, originID string) (SignedMeta, error) {
	meta, err := verify[SignedMeta](identity, metaPrefix, signed, originID)
	if err == nil && (meta.Size < 0 || meta.StandIn != nil && meta.StandIn.Size < 0) {
		return SignedMeta{}, errors.New("it gives a negative size")
	}
	return meta, err
}

// SignServers returns a list and its signature, in a form that fits in a header.
func SignServers(identity member.Identity, list ServerList) string {
	return sign(identity, serversPrefix, list)
}

// VerifyServers returns a list only if the origin with the given id signed it.
func VerifyServers(identity member.Identity, signed, originID string) (ServerList, error) {
	return verify[ServerList](identity, serversPrefix, signed, originID)
}

func sign[Statement SignedMeta | ServerList](identity member.Identity, prefix string, statement Statement) string {
	text, _ := json.Marshal(statement) // of plain fields
	signature := identity.Sign(append([]byte(prefix), text...))
	return base64.RawURLEncoding.EncodeToString(text) + "." + base64.RawURLEncoding.EncodeToString(signature)
}

func verify[Statement SignedMeta | ServerList](identity member.Identity, prefix, signed, originID string) (statement Statement, _ error) {
	encodedText, encodedSignature, _ := strings.Cut(signed, ".")
	text, textErr := base64.RawURLEncoding.DecodeString(encodedText)
	signature, signatureErr := base64.RawURLEncoding.DecodeString(encodedSignature)
	if err := errors.Join(textErr, signatureErr); err != nil {
		return statement, err
	}
	signer, err := identity.Verify(append([]byte(prefix), text...), signature)
	if err != nil {
		return statement, err
	}
	if signer.ID != originID || signer.Role != member.RoleOrigin {
		return statement, fmt.Errorf("it was signed by the %s %s, not by the origin %s", signer.Role, signer.ID, originID)
	}
	err = json.Unmarshal(text, &statement)
	return statement, err
}
