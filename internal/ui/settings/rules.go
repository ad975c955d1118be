package settings

import (
	"context"
	"encoding/json"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
)

// publishedRule is a rule as members are handed it, with its profile written out. Every member then has the same keys,
// whatever profiles its own release has, and those that know no profiles find the host that they insist on.
type publishedRule struct {
	configs.HostRule
	// Written is what the operator wrote, on the first of the rules that a profile gave. The others are Continued.
	Written   *configs.HostRule `json:"written,omitempty"`
	Continued bool              `json:"continued,omitempty"`
}

// DecodeRules returns the rules to apply. It returns none, and an error, unless all of them are valid.
// A profile that this release lacks is left out, and costs no other rule.
func DecodeRules(setting []byte) (rules configs.HostRules, err error) {
	published, err := decodePublished(setting)
	if err != nil {
		return nil, err
	}
	for _, p := range published {
		if _, known := configs.FindProfile(p.Profile); p.Profile != "" && !known {
			if p.Host == "" {
				continue
			}
			p.Profile = ""
		}
		rules = append(rules, p.HostRule)
	}
	if err := rules.Check(); err != nil {
		return nil, err
	}
	return rules, nil
}

// WrittenRules returns the rules as the operator wrote them.
func WrittenRules(setting []byte) (configs.HostRules, error) {
	published, err := decodePublished(setting)
	rules := configs.HostRules{}
	for _, p := range published {
		if p.Written != nil {
			rules = append(rules, *p.Written)
		} else if !p.Continued {
			rules = append(rules, p.HostRule)
		}
	}
	return rules, err
}

func decodePublished(setting []byte) (published []publishedRule, err error) {
	if len(setting) > 0 {
		err = json.Unmarshal(setting, &published)
	}
	return published, err
}

func encodeRules(rules configs.HostRules) ([]byte, error) {
	var published []publishedRule
	for _, written := range rules {
		for i, rule := range (configs.HostRules{written}).Expanded() {
			p := publishedRule{HostRule: rule, Continued: i > 0}
			if i == 0 && written.Profile != "" {
				p.Written = &written
			}
			published = append(published, p)
		}
	}
	return json.Marshal(published)
}

// PublishRules replaces the campus's host rules.
func PublishRules(ctx context.Context, master *coordinator.Master, rules configs.HostRules) error {
	if len(rules) == 0 {
		return master.SetSetting(ctx, RulesKey, nil)
	}
	setting, err := encodeRules(rules)
	if err != nil {
		return err
	}
	return master.SetSetting(ctx, RulesKey, setting)
}
