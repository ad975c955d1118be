package unshared

import (
	"slices"
	"strconv"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// CauseOf returns what keeps some media from a second viewer, given the decision on it.
func (l *Log) CauseOf(a entries.Requester, e *entries.Entry, why policy.Reason) Cause {
	validator := rfc9111.StrongValidator(e.Header, true)
	switch why {
	case policy.Shareable, policy.Gated:
		varies := slices.DeleteFunc(a.SharedVariantFields(e.Header), func(name string) bool {
			return strings.HasPrefix(name, "accept") || strings.HasPrefix(name, "sec-fetch-") || !rfc9111.HasField(a.Header, name)
		})
		if len(varies) > 0 {
			return Cause{Reason: Varies, Names: varies}
		}
		if validator != "" && e.Media != nil {
			validator += strconv.FormatInt(e.Length(), 10)
		}
		return l.suspect(a.Resource, validator)
	case policy.Credentials, policy.Private, policy.Authorization:
		if a.Share == configs.ShareNever {
			return Cause{Reason: policy.Never}
		}
		if why == policy.Credentials && !rfc9111.HasField(a.Header, "Cookie") {
			why = policy.Authorization
		}
		return Cause{Reason: why, Names: CookieNames(a.Header)}
	case policy.NoValidator, policy.NotReusable, policy.Fragment, policy.TooLarge, policy.Unframed:
		if validator == "" && !a.Immutable {
			return Cause{Reason: policy.NoValidator}
		}
	}
	if slices.Contains([]policy.Reason{policy.Never, policy.NoStore, policy.VariesByAll, policy.TooLarge, policy.Unframed}, why) {
		return Cause{Reason: why}
	}
	return Cause{}
}
