package platforms

import (
	"crypto/rand"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"
)

// Refusal is the body of the 403 that a mock gives for a credential that it does not accept.
const Refusal = "The platform refuses this viewer.\n"

// grant is a credential, such as a whole query or a cookie, and the start of the paths that it opens.
type grant struct{ scope, credential string }

// guard finds the viewer whose credential a request has. It returns 0 if there is none, and on an open route.
type guard func(r *http.Request) (viewer int, allowed bool)

func newSecret() string { return rand.Text() }

// Refuse withdraws a viewer's access. The page still gives them links and cookies, which no longer work.
func (s *Site) Refuse(viewer int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refused[viewer] = true
}

// issue records a credential, and returns it.
func (s *Site) issue(viewer int, scope, credential string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.grants[grant{scope, credential}] = viewer
	return credential
}

func (s *Site) holder(r *http.Request, credential string) (viewer int, allowed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for g, viewer := range s.grants {
		if g.credential == credential && strings.HasPrefix(r.Host+r.URL.Path, g.scope) {
			return viewer, !s.refused[viewer]
		}
	}
	return 0, false
}

func open(*http.Request) (int, bool) { return 0, true }

func (s *Site) byQuery(r *http.Request) (int, bool) { return s.holder(r, r.URL.RawQuery) }

func (s *Site) byPathPart(r *http.Request) (int, bool) { return s.holder(r, r.PathValue("token")) }

func (s *Site) byCookie(name string) guard {
	return func(r *http.Request) (int, bool) {
		cookie, err := r.Cookie(name)
		if err != nil {
			return 0, false
		}
		return s.holder(r, cookie.Value)
	}
}

// both wants two credentials of the same viewer.
func both(a, b guard) guard {
	return func(r *http.Request) (int, bool) {
		one, allowed := a(r)
		other, _ := b(r)
		return one, allowed && one == other
	}
}

// session returns a cookie that opens a host to a viewer.
func (s *Site) session(viewer int, name, host string) *http.Cookie {
	return &http.Cookie{Name: name, Value: s.issue(viewer, host, s.hex(viewer, name, 32)), HttpOnly: true}
}

// analytics returns a cookie that opens nothing.
func (s *Site) analytics(viewer int) []*http.Cookie {
	return []*http.Cookie{{Name: "_ga", Value: fmt.Sprintf("GA1.2.%d.%d", s.number(viewer, "_ga"), expiry(viewer))}}
}

// cloudFront returns the query of a link with a custom policy.
func (s *Site) cloudFront(viewer int, scope string) string {
	policy := fmt.Sprintf(`{"Statement":[{"Resource":"https://%s*","Condition":{"DateLessThan":{"AWS:EpochTime":%d}}}]}`,
		scope, expiry(viewer))
	return fmt.Sprintf("Policy=%s&Signature=%s__&Key-Pair-Id=%s", encode(policy), s.base64(viewer, policy), keyPair)
}

const keyPair = "APKAMOCKMOCKMOCKMOCK"

// expiry differs between viewers, as it does when they come at different times.
func expiry(viewer int) int { return 4_000_000_000 + 977*viewer }

func encode(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

// sum is the source of every token. It is the same each time for a viewer and a purpose, and cannot be guessed.
func (s *Site) sum(viewer int, purpose string) []byte {
	sum := sha512.Sum512(fmt.Append(nil, s.secret, viewer, " ", purpose))
	return sum[:]
}

func (s *Site) hex(viewer int, purpose string, digits int) string {
	return hex.EncodeToString(s.sum(viewer, purpose))[:digits]
}

func (s *Site) base64(viewer int, purpose string) string {
	return encode(string(s.sum(viewer, purpose)))
}

func (s *Site) uuid(viewer int, purpose string) string {
	h := s.hex(viewer, purpose, 32)
	return strings.Join([]string{h[:8], h[8:12], h[12:16], h[16:20], h[20:]}, "-")
}

func (s *Site) number(viewer int, purpose string) int {
	b := s.sum(viewer, purpose)
	return 1<<30 | int(b[0]&63)<<24 | int(b[1])<<16 | int(b[2])<<8 | int(b[3])
}
