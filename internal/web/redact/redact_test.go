package redact

import (
	"encoding/base64"
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestWordsStayAndTokensGo(t *testing.T) {
	for _, plain := range []string{
		"/", "/CS101/Week 3/Lecture_12 (final).mp4", "/hls/720p/seg-12-v1-a1.ts", "/playManifest/index.m3u8", "/講義/第1.mp4", "/vorlesung/übung-4.m4s", "/session-3/key",
	} {
		if got := Path(plain); got != plain || !IsPlain(plain) {
			t.Errorf("%s became %s", plain, got)
		}
	}
	for path, want := range map[string]string{
		"/p/1/ks/word/a.m3u8":                          "/p/1/ks/…/a.m3u8",
		"/session/word/a.m3u8":                         "/session/…/a.m3u8",
		"/exp=1~acl=x~hmac=f/a.m3u8":                   "/…/a.m3u8",
		"/550e8400-e29b-41d4-a716-446655440000/1.ts":   "/…/1.ts",
		"/chunklist_w1834576231.m3u8":                  "/chunklist_….m3u8",
		"/talk-token-word.mp4":                         "/talk-….mp4",
		"/a.mp4;jsessionid=word":                       "/a.…",
		"/eyJhbGciOiJIUzI1NiJ9.e30.abc/deadbeefcafe/x": "/…/…/x",
	} {
		if got := Path(path); got != want || IsPlain(path) {
			t.Errorf("%s became %s, want %s", path, got, want)
		}
	}
}

func TestRandomTokensLeaveNothingOfUse(t *testing.T) {
	random, secret := rand.NewChaCha8([32]byte{}), make([]byte, 16)
	for range 5000 {
		random.Read(secret)
		for _, token := range []string{hex.EncodeToString(secret), base64.RawURLEncoding.EncodeToString(secret), base64.StdEncoding.EncodeToString(secret)} {
			if got := Path("/v/" + token + "/a.m3u8"); strings.Contains(got, token[:len(token)*3/4]) {
				t.Errorf("%s left %s", token, got)
			}
		}
	}
}
