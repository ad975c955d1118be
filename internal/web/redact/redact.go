// Package redact takes out of a URL's path whatever may be a token, before the path is written anywhere.
// No rule need name the token: only what reads as words and short numbers is kept.
package redact

import (
	"regexp"
	"slices"
	"strings"
)

// Mark stands for what was taken out.
const Mark = "…"

const maxWords = 12

var (
	word = regexp.MustCompile(`[^-_. +,()']+`)
	// plainWord is lecture, Week12, playManifest, CS101, 720p, v1 or m3u8, or is in a script that has no capitals.
	plainWord = regexp.MustCompile(`^(\p{Lu}?[\p{Ll}\p{M}]{1,20}|\p{Lu}?\p{Ll}{3,12}(\p{Lu}\p{Ll}{3,12}){1,3}` +
		`|\p{Lu}{1,4}|[\p{Lo}\p{Lm}\p{M}]+)\d{0,5}$` +
		`|^\d{1,5}[a-z]{0,4}$|^m3u8$|^m4[asv]$`)
	randomLooking = regexp.MustCompile(`(?i)[b-df-hj-np-tv-xz]{6}|^[a-f0-9]{8,}$`)
	extension     = regexp.MustCompile(`\.[a-z][a-z0-9]{1,3}$`)
	// keys announce a token in what comes next.
	keys = []string{"ks", "token", "tok", "secret", "sig", "signature", "auth", "key", "jwt", "ticket", "sid", "sessionid", "hmac", "hash"}
)

// Path returns a decoded path with each doubtful part cut short at its first doubtful word.
func Path(path string) string {
	parts := strings.Split(path, "/")
	announced := false
	for i, part := range parts {
		keep := 0
		if !announced {
			keep = plainPrefix(part)
		}
		if keep < len(part) {
			parts[i] = part[:keep] + Mark
			if i == len(parts)-1 {
				parts[i] += extension.FindString(part[keep:])
			}
		}
		announced = !announced && (IsKey(part) || strings.EqualFold(part, "session"))
	}
	return strings.Join(parts, "/")
}

// IsPlain reports whether Path would leave a path as it is.
func IsPlain(path string) bool { return !strings.Contains(Path(path), Mark) }

// IsKey reports whether a word announces a token.
func IsKey(text string) bool { return slices.Contains(keys, strings.ToLower(text)) }

// plainPrefix returns the length of the start of a part that reads as words.
func plainPrefix(part string) int {
	for i, at := range word.FindAllStringIndex(part, maxWords+1) {
		text := part[at[0]:at[1]]
		announces := IsKey(text) && text != part
		if i == maxWords || announces || !plainWord.MatchString(text) || randomLooking.MatchString(text) {
			return at[0]
		}
	}
	return len(part)
}
