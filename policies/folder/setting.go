package folder

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"overrule/policies"
)

// Setting is a key or a value in a YAML file of settings. Such a file may hold
// secrets, so no error quotes a value. An error's location has no file.
type Setting struct {
	node   *yaml.Node
	reader *yamlReader
}

// ParseSettings returns the whole of a file as one setting. An empty file has no keys.
func ParseSettings(text string) (Setting, *policies.Error) {
	node, err := parseYAML(text)
	if err != nil && strings.Contains(err.Message, "anchor") {
		err.Message = "not valid YAML: a value that starts with * or & needs quotes"
	}
	if err != nil {
		return Setting{}, err
	}
	if node == nil {
		node = &yaml.Node{Kind: yaml.MappingNode, Line: 1, Column: 1}
	}
	return Setting{node, newYAMLReader(text, policies.DefaultLimits().Nesting)}, nil
}

// Errorf returns an error at the setting's place.
func (s Setting) Errorf(format string, args ...any) *policies.Error {
	return at(s.node, format, args...)
}

// Pairs visits the setting's keys and their values.
func (s Setting) Pairs(visit func(key, value Setting) *policies.Error) *policies.Error {
	return s.reader.pairs(s.node, 0, func(key, value *yaml.Node) *policies.Error {
		return visit(Setting{key, s.reader}, Setting{value, s.reader})
	})
}

// Items visits the items of a list, and takes a single value as a list of one.
func (s Setting) Items(visit func(Setting) *policies.Error) *policies.Error {
	return s.reader.items(s.node, func(item *yaml.Node) *policies.Error { return visit(Setting{item, s.reader}) })
}

// Text returns any single value as text. A character that came in by pasting is an error.
func (s Setting) Text() (string, *policies.Error) {
	s.reader.doubts = nil
	text, err := s.reader.text(s.node)
	if err == nil && len(s.reader.doubts) > 0 {
		stray, _, _ := strings.Cut(s.reader.doubts[0].Message, readAsText)
		return "", s.Errorf("%s; if it belongs to the text, put that in quotes", stray)
	}
	return text, err
}

// IsKey reports whether a key, as someone wrote it, is a spelling of a name.
func IsKey(written, name string) bool { return strings.EqualFold(name, foldKey(written)) }

// IsCollection reports whether the setting is a list, or has keys.
func (s Setting) IsCollection() bool { return resolved(s.node).Kind != yaml.ScalarNode }
