package hostrule

import (
	"slices"
	"strings"
)

// statisticsParameter carries a player's Common Media Client Data (CTA-5004).
const statisticsParameter = "CMCD"

// akamaiPathToken starts the part of a path in which Akamai repeats a viewer's token.
const akamaiPathToken = "/hdntl="

// signature is one standard way to sign a URL. Names such as Expires and sp mean other things on other sites, so a scheme's
// parameters are tokens only where all of its required ones are present. None of them chooses the bytes.
type signature struct {
	required []string
	optional []string
}

// signatures have the names that start with "x-" in lower case, since tools write those in either case.
var signatures = [...]signature{
	{ // S3, version 4
		[]string{"x-amz-signature", "x-amz-credential"},
		[]string{
			"x-amz-algorithm", "x-amz-date", "x-amz-expires", "x-amz-signedheaders", "x-amz-security-token",
			"x-amz-content-sha256", "x-amz-region-set", "x-amz-s3session-token",
		},
	},
	{[]string{"AWSAccessKeyId", "Signature", "Expires"}, []string{"x-amz-security-token"}},  // S3, version 2
	{[]string{"Key-Pair-Id", "Signature"}, []string{"Expires", "Policy", "Hash-Algorithm"}}, // CloudFront
	{ // Google Cloud Storage, version 4
		[]string{"x-goog-signature", "x-goog-credential"},
		[]string{"x-goog-algorithm", "x-goog-date", "x-goog-expires", "x-goog-signedheaders"},
	},
	{[]string{"GoogleAccessId", "Signature", "Expires"}, nil},            // Google Cloud Storage, version 2
	{[]string{"KeyName", "Signature", "Expires"}, []string{"URLPrefix"}}, // Google Cloud CDN
	{[]string{"sig", "sv", "se"}, azureOptional},                         // Azure's shared access signature
	{[]string{"sig", "sv", "si"}, azureOptional},                         // the same, with its expiry in a stored policy
	{[]string{"hdnts"}, nil},                                             // Akamai, for the first request
	{[]string{"hdntl"}, nil},                                             // Akamai, for the rest of the session
	{[]string{"__token__"}, nil},                                         // Akamai, by its default name
}

var azureOptional = []string{
	"sp", "sr", "ss", "srt", "st", "sip", "spr", "sdd", "ses",
	"skoid", "sktid", "skt", "ske", "sks", "skv", "skdutid", "saoid", "suoid", "sduoid", "scid",
}

// signatureNames holds the parameters of the standard signatures that one query has.
type signatureNames []string

func signaturesAmong(names []string) (found signatureNames) {
	for _, scheme := range signatures {
		missing := func(wanted string) bool {
			return !slices.ContainsFunc(names, func(name string) bool { return sameName(wanted, name) })
		}
		if !slices.ContainsFunc(scheme.required, missing) {
			found = append(found, scheme.required...)
			found = append(found, scheme.optional...)
		}
	}
	return found
}

func (s signatureNames) has(name string) bool {
	return slices.ContainsFunc(s, func(known string) bool { return sameName(known, name) })
}

func sameName(known, name string) bool {
	return known == name || len(known) == len(name) && strings.HasPrefix(known, "x-") && strings.EqualFold(known, name)
}

// signatureSpans finds the folders of a path that are standard signatures. The last part names the file, whatever it looks like.
func signatureSpans(path string) (spans []span) {
	for from := 0; ; {
		at := strings.Index(path[from:], akamaiPathToken)
		if at < 0 {
			return spans
		}
		start := from + at + 1
		length := strings.IndexByte(path[start:], '/')
		if length < 0 {
			return spans
		}
		from = start + length
		spans = append(spans, span{start, from})
	}
}
