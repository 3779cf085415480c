package library

import (
	"encoding/json"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Snippet is a library rule that a policy can be built from.
type Snippet struct {
	ID                string // as in rbac.v1.any_role_allows_access
	Title             string
	Description       string
	GivesEntitlements bool // rather than messages
	Parameters        []Parameter

	path  ast.Ref
	isSet bool // a set of values, rather than one value
}

// IsCondition reports whether the rule is a set of messages, which is empty when it does not match.
func (s *Snippet) IsCondition() bool { return s.isSet && !s.GivesEntitlements }

// SnippetAt returns the snippet that a path under data leads to or into, or nil. Such a path has SnippetDepth keys.
func SnippetAt(path []string) *Snippet {
	if len(path) < SnippetDepth || path[0] != "global" || path[1] != "systemtypes" || path[4] != "policy" {
		return nil
	}
	id := strings.Join(path[5:SnippetDepth], ".")
	i := slices.IndexFunc(Snippets(), func(snippet *Snippet) bool { return snippet.ID == id })
	if i < 0 {
		return nil
	}
	return Snippets()[i]
}

// SnippetDepth is the number of keys in global.systemtypes[…].library.policy.rbac.v1.NAME.
const SnippetDepth = 8

// ParameterType says which JSON values a parameter takes.
type ParameterType string

// The types of parameter.
const (
	StringType     ParameterType = "STRING"
	StringListType ParameterType = "STRING_LIST"
	ObjectType     ParameterType = "OBJECT"
	TimeType       ParameterType = "TIME"
	TimeZoneType   ParameterType = "TIME_ZONE"
)

// Parameter is one key of data.library.parameters that a snippet reads.
type Parameter struct {
	Name        string        `json:"name"`
	Type        ParameterType `json:"type"`
	Required    bool          `json:"required"`
	Description string        `json:"description"`
	Choices     []string      `json:"choices"`
}

// Snippets returns the rules that the library's annotations mark as snippets, sorted by id.
var Snippets = sync.OnceValue(func() (snippets []*Snippet) {
	for _, file := range Files() {
		if !strings.Contains(file.Syntax.Package.String(), Version) {
			continue
		}
		for _, rule := range file.Syntax.Rules {
			for _, annotation := range rule.Annotations {
				snippets = append(snippets, newSnippet(rule, annotation))
			}
		}
	}
	slices.SortFunc(snippets, func(a, b *Snippet) int { return strings.Compare(a.ID, b.ID) })
	return snippets
})

func newSnippet(rule *ast.Rule, annotation *ast.Annotations) *Snippet {
	var custom struct {
		Snippet    string      `json:"snippet"`
		Parameters []Parameter `json:"parameters"`
	}
	must(custom, json.Unmarshal(policies.Encode(annotation.Custom), &custom))
	path := rule.Ref().GroundPrefix()
	_, id, _ := strings.Cut(path.String(), ".library.policy.")
	return &Snippet{
		ID: id, Title: annotation.Title, Description: annotation.Description,
		GivesEntitlements: custom.Snippet == "entitlements", Parameters: custom.Parameters,
		path: path, isSet: rule.Head.RuleKind() == ast.MultiValue,
	}
}

func findSnippet(id string) (*Snippet, *policies.Error) {
	var ids []string
	for _, snippet := range Snippets() {
		if snippet.ID == id {
			return snippet, nil
		}
		ids = append(ids, snippet.ID)
	}
	nearest, _ := policies.Nearest(id, slices.Values(ids))
	return nil, policies.Errorf(policies.NotFound, "there is no snippet %s; the nearest is %q", policies.Quote(id), nearest)
}
