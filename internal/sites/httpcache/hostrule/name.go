package hostrule

import (
	"net/url"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
)

// Name is a URL split into what names the file and what names the viewer.
type Name struct {
	// Resource is the same for every viewer's token and on every mirror.
	Resource string
	// Former is the resource by mirrors, token-query and token-path alone, under which earlier releases stored the file.
	Former string
	// URL is FullURL without the player's statistics, which change with every request and are no credential.
	URL string
	// Tokens is all the token text that Resource lacks. It is a secret, and must only be hashed.
	Tokens string
	// TokenNames are the query parameters that held tokens, less any that is a bare token with no name.
	TokenNames []string
	PathToken  bool
	// Merged says that other viewers' URLs may have this Resource, by a rule or a standard signature.
	Merged bool
}

// Name applies the host's rule and the standard signatures to a URL.
func (all Rules) Name(target *url.URL) Name {
	r := all.For(target.Host)
	name := Name{URL: FullURL(target), Merged: r.Merges()}
	if !name.Merged && target.RawQuery == "" && !target.ForceQuery && !strings.Contains(name.URL, akamaiPathToken) {
		name.Resource = name.URL
		name.Former = name.URL
		return name
	}
	host := Authority(target)
	if r.HasMirrors() {
		host = string(r.Hosts[0])
	}
	name.Resource = target.Scheme + "://" + host
	name.Former = name.Resource
	tokens := name.addPath(&r, pathOf(target))
	if target.RawQuery != "" {
		tokens = append(tokens, name.addQuery(&r, target.RawQuery)...)
	}
	name.Tokens = strings.Join(tokens, "\n")
	return name
}

// addPath marks tokens with configs.TokenPart, which no path has, since braces are escaped.
func (n *Name) addPath(r *Rule, path string) (tokens []string) {
	spans := r.tokenPathSpans(path)
	former, _ := replace(path, spans, configs.TokenPart)
	n.Former += former

	spans = append(spans, r.patternSpans(path)...)
	if signed := signatureSpans(path); len(signed) > 0 && !r.Suspended {
		spans = append(spans, signed...)
		n.Merged = true
	}
	path, tokens = replace(path, spans, configs.TokenPart)
	n.Resource += path
	n.PathToken = len(spans) > 0
	return tokens
}

func (n *Name) addQuery(r *Rule, query string) (tokens []string) {
	parameters := strings.Split(query, "&")
	names := make([]string, len(parameters))
	for i, parameter := range parameters {
		names[i] = nameOf(parameter)
	}
	var signed signatureNames
	if !r.Suspended {
		signed = signaturesAmong(names)
	}
	n.Merged = n.Merged || len(signed) > 0

	var kept, former []string
	for i, parameter := range parameters {
		reload := matchesName(reloadParameters, names[i])
		ruled := r.namesToken(names[i])
		if !reload && !ruled {
			former = append(former, parameter)
		}
		if reload || names[i] == statisticsParameter {
			continue
		}
		rest, taken := "", []string{parameter}
		if !ruled && !signed.has(names[i]) {
			rest, taken = replace(parameter, r.parameterSpans(parameter, i == 0), "")
		}
		if rest != "" || taken == nil {
			kept = append(kept, rest)
		}
		if taken != nil && parameter != "" {
			tokens = append(tokens, taken...)
			n.addTokenName(names[i], parameter)
		}
	}
	n.Resource += joinQuery(kept)
	n.Former += joinQuery(former)
	if slices.Contains(names, statisticsParameter) {
		parameters = slices.DeleteFunc(parameters, func(parameter string) bool { return nameOf(parameter) == statisticsParameter })
		n.URL = strings.TrimSuffix(n.URL, "?"+query) + joinQuery(parameters)
	}
	return tokens
}

// addTokenName leaves out a parameter with no value, base64 with its padding included: its name would be the token.
func (n *Name) addTokenName(name, parameter string) {
	if strings.Contains(strings.TrimRight(parameter, "="), "=") {
		n.TokenNames = append(n.TokenNames, name)
	}
}

func joinQuery(parameters []string) string {
	if query := strings.Join(parameters, "&"); query != "" {
		return "?" + query
	}
	return ""
}
