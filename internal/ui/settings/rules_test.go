package settings

import (
	"encoding/json"
	"reflect"
	"slices"
	"testing"

	"github.com/potluck-cache/potluck/configs"
)

func TestPublishedRulesNeedNoProfileToBeRead(t *testing.T) {
	written := configs.HostRules{
		{Profile: "kaltura", Share: configs.ShareNever}, {Host: "a.test", TokenQuery: []string{"sig"}}, {Host: "b.test", Profile: "wowza"},
	}
	setting, err := encodeRules(written)
	if err != nil {
		t.Fatal(err)
	}
	var released []struct {
		Host       string   `json:"host"`
		TokenQuery []string `json:"token-query"`
	}
	if err := json.Unmarshal(setting, &released); err != nil || len(released) != 4 {
		t.Fatal(released, err)
	}
	for _, rule := range released {
		if rule.Host == "" || len(rule.TokenQuery) == 0 {
			t.Errorf("a release with no profiles reads %+v", rule)
		}
	}
	if applied, err := DecodeRules(setting); err != nil || !slices.Equal(applied.Hosts(), written.Hosts()) ||
		applied[1].Share != configs.ShareNever || !applied[3].Immutable || applied[3].Profile != "" {
		t.Errorf("a client applies %+v, %v", applied, err)
	}
	if shown, err := WrittenRules(setting); err != nil || !reflect.DeepEqual(shown, written) {
		t.Errorf("the operator is shown %+v, %v", shown, err)
	}
}

func TestUnknownProfileCostsNoOtherRule(t *testing.T) {
	rules, err := DecodeRules([]byte(`[{"profile":"next"}, {"host":"a.test","profile":"next","share":"never"},
		{"host":"b.test","written":{"profile":"next"},"new-key":1}]`))
	if want := (configs.HostRules{{Host: "a.test", Share: "never"}, {Host: "b.test"}}); err != nil || !reflect.DeepEqual(rules, want) {
		t.Errorf("%+v, %v", rules, err)
	}
}
