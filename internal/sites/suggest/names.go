package suggest

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// These match a name in lower case, without its - _ and dots. The standard signatures are in package hostrule.
var (
	// chooserName is for parameters that pick the bytes. No evidence makes one a token.
	chooserName = regexp.MustCompile(`^(id|v|vid|(video|media|entry|asset|clip|content|file|flavou?r|format|track|stream|version|doc)id` +
		`|(byte)?ranges?|bytes|offset|length|start|end|(start|end)(byte|pos)|itag|quality|q|res|resolution|height|width|size|bitrate|br` +
		`|format|fmt|codec|mime|profile|rendition|variant|track|lang|language|stream|video|media|clip|lecture` +
		`|file|filename|name|path|src|url|seg|segment|sq|seq|sequence|index|part|chunk|frag|fragment|n|number|version|ver|rev|revision)$`)
	tokenName = regexp.MustCompile(`token|signature|hmac|^auth(key|code|sig|ori[sz]ation)?$|sig$` +
		`|^(sign|jwt|ticket|ks|verifier|nonce|policy|credential|apikey|accesskey|sesskey|wmsauthsign|[a-z]{0,8}sess(ion)?id)$`)
	expiryName = regexp.MustCompile(`^(exp|expires?|expiry|expiration|expiresat|expiretime|validto|validuntil|validfrom|deadline)$`)
	viewerName = regexp.MustCompile(`^(session|sess|xuid|userid|viewer|viewerid|deviceid|clientid)$`)
	// companionName is for parameters that belong to a signature where there is one, and might name a file elsewhere.
	companionName = regexp.MustCompile(`^(md5|hash|h|s|st|mac|keyid|kid|ip|acl|uid|user|userid)$`)
)

var (
	signInCookie     = regexp.MustCompile(`(?i)sess|sid$|auth|token|login|jwt|ticket|^cloudfront-|cdn-cookie|^hdnt`)
	credentialHeader = regexp.MustCompile(`(?i)authorization|token|key$|session`)
	// harmlessCookie is for those of analytics, consent banners and load balancers, which sign nobody in.
	harmlessCookie = regexp.MustCompile(`(?i)^(_ga($|_)|_gid$|_gat|_gcl_|__utm|_fb[pc]$|_hj|_pk_|_cl[cs]k$|ajs_|amp_|mp_` +
		`|optanon|cookieconsent|awsalb|awselb|bigipserver|arraffinity|serverid$|__cf_bm$|__cflb$|_cfuvid$)`)

	jwt       = regexp.MustCompile(`^eyJ[\w-]+\.[\w-]+\.[\w-]*$`)
	digits    = regexp.MustCompile(`^\d+$`)
	randomRun = regexp.MustCompile(`(?i)\d{5}|[a-f0-9]{10}|[b-df-hj-np-tv-xz]{8}`)
)

var nameSeparators = strings.NewReplacer("-", "", "_", "", ".", "")

func folded(name string) string { return nameSeparators.Replace(strings.ToLower(name)) }

func isChooserName(name string) bool { return chooserName.MatchString(folded(name)) }

func isTokenName(name string) bool { return tokenName.MatchString(folded(name)) }

// looksRandom reports whether a machine made a text up. Ids look so too, so it never shows by itself that something is a token.
func looksRandom(text string) bool {
	// Words change between letters and digits, or start a capital, a few times at most.
	const mostInWords = 3
	changes := 0
	previous := '-'
	for _, r := range text {
		switch {
		case unicode.IsDigit(r) && unicode.IsLetter(previous), unicode.IsLetter(r) && unicode.IsDigit(previous):
			changes++
		case unicode.IsUpper(r) && unicode.IsLower(previous):
			changes++
		}
		previous = r
	}
	return changes > mostInWords || randomRun.MatchString(text)
}

// isExpiry reports whether a value is a Unix time in the month after the response. One in the past may be a file's version.
func isExpiry(value string, response http.Header) bool {
	sent, err := http.ParseTime(response.Get("Date"))
	seconds, _ := strconv.ParseInt(value, 10, 64)
	left := time.Unix(seconds, 0).Sub(sent)
	return err == nil && left > 0 && left < 31*24*time.Hour
}
