package folder

import (
	"maps"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"overrule/policies"
	"overrule/policies/plaintext"
)

// fields are the keys that a mapping may have, and how to read each.
type fields map[string]func(*yaml.Node) *policies.Error

// foldKey lets expires_at and expires-at stand for expiresAt.
var foldKey = strings.NewReplacer("_", "", "-", "").Replace

func (r *yamlReader) fields(node *yaml.Node, known fields) *policies.Error {
	lines := map[string]int{} // where each was given
	return r.pairs(node, 0, func(key, value *yaml.Node) *policies.Error {
		for name, read := range known {
			if !IsKey(key.Value, name) {
				continue
			}
			if lines[name] > 0 {
				r.doubt(plaintext.RepeatedKeyCode, key, "%s is another spelling of the key %q at line %d, and only one of the two counts: keep one",
					policies.Quote(key.Value), name, lines[name])
			}
			lines[name] = key.Line
			return read(resolved(value))
		}
		return at(key, "unknown key %s: expected %s", policies.Quote(key.Value), strings.Join(slices.Sorted(maps.Keys(known)), ", "))
	})
}

func (r *yamlReader) into(target *string) func(*yaml.Node) *policies.Error {
	return func(node *yaml.Node) (err *policies.Error) {
		*target, err = r.text(node)
		return err
	}
}

func (r *yamlReader) optional(target **string) func(*yaml.Node) *policies.Error {
	return func(node *yaml.Node) *policies.Error {
		*target = new("")
		return r.into(*target)(node)
	}
}

// addSettings reads system.yaml, stack.yaml or library.yaml.
func (o *ownerFiles) addSettings(file File, nesting int) ([]*policies.Problem, *policies.Error) {
	if o.settings != nil {
		return nil, invalid("%s %q has a second settings file, besides %s", o.Kind, o.ID, o.settings.Path)
	}
	o.settings = &file
	if isBlank(file) {
		return warnOfEmpty("settings"), nil
	}
	node, err := parseYAML(file.Content)
	if node == nil {
		return nil, err
	}
	r := newYAMLReader(file.Content, nesting)
	known := fields{"name": r.optional(&o.Name), "description": r.optional(&o.Description)}
	switch o.Kind {
	case policies.System:
		known["labels"] = func(node *yaml.Node) *policies.Error { return o.readLabels(r, node) }
		known["exceptions"] = func(node *yaml.Node) *policies.Error { return o.readGrants(r, node) }
	case policies.Stack:
		known["enforcement"] = func(node *yaml.Node) *policies.Error { return o.readEnforcement(r, node) }
		known["selectors"] = func(node *yaml.Node) *policies.Error { return o.readSelectors(r, node) }
	case policies.Library:
	}
	err = r.fields(node, known)
	return r.doubts, withStrayNamed(file.Content, err)
}

func placed(err *policies.Error, node *yaml.Node) *policies.Error {
	if err == nil {
		return nil
	}
	return at(node, "%s", err.Message)
}

func (o *ownerFiles) readLabels(r *yamlReader, node *yaml.Node) *policies.Error {
	o.Labels = &policies.ListEdit[policies.Label]{Replace: true}
	if node.Kind == yaml.SequenceNode { // as the API has them
		return r.items(node, func(item *yaml.Node) *policies.Error {
			var label policies.Label
			err := r.fields(item, fields{"key": r.into(&label.Key), "value": r.into(&label.Value)})
			o.Labels.Put = append(o.Labels.Put, label)
			return err
		})
	}
	return r.pairs(node, 0, func(key, value *yaml.Node) *policies.Error {
		text, err := r.text(value)
		label := policies.Label{Key: key.Value, Value: text}
		o.Labels.Put = append(o.Labels.Put, label)
		if err != nil {
			return err
		}
		return placed(label.Check(), key)
	})
}

func (o *ownerFiles) readGrants(r *yamlReader, node *yaml.Node) *policies.Error {
	o.Grants = &policies.ListEdit[policies.Grant]{Replace: true}
	return r.items(node, func(item *yaml.Node) (err *policies.Error) {
		grant := policies.Grant{Reason: "Listed in system.yaml."}
		readExpiry := func(node *yaml.Node) (err *policies.Error) {
			grant.ExpiresAt, err = r.instant(node)
			return err
		}
		if name := resolved(item); name.Kind == yaml.ScalarNode {
			r.checkUnquoted(name)
			grant.Name = name.Value
		} else {
			err = r.fields(item, fields{"name": r.into(&grant.Name), "reason": r.into(&grant.Reason), "expiresAt": readExpiry})
		}
		o.Grants.Put = append(o.Grants.Put, grant)
		if err != nil {
			return err
		}
		return placed(policies.CheckName("the exception name", grant.Name), item)
	})
}

// instant reads RFC 3339, or a date, which starts at midnight UTC.
func (r *yamlReader) instant(node *yaml.Node) (*time.Time, *policies.Error) {
	text, err := r.text(node)
	if text == "" {
		return nil, err
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", time.DateOnly} {
		if instant, err := time.Parse(layout, text); err == nil {
			return &instant, nil
		}
	}
	return nil, at(node, "%s is not a time: write it as 2030-01-31 or 2030-01-31T17:00:00Z", policies.Quote(text))
}

func (o *ownerFiles) readEnforcement(r *yamlReader, node *yaml.Node) *policies.Error {
	text, err := r.text(node)
	o.Enforcement = new(policies.Enforcement(strings.ToUpper(text)))
	if err == nil && !slices.Contains([]policies.Enforcement{policies.Enforce, policies.Monitor, policies.Disabled}, *o.Enforcement) {
		return at(node, "the enforcement must be enforce, monitor or disabled, not %s", policies.Quote(text))
	}
	return err
}

func (o *ownerFiles) readSelectors(r *yamlReader, node *yaml.Node) *policies.Error {
	o.Selectors = &[]policies.Selector{}
	return r.items(node, func(item *yaml.Node) *policies.Error {
		var selector policies.Selector
		err := r.fields(item, fields{
			"allSystems": func(node *yaml.Node) *policies.Error {
				if node.Decode(&selector.AllSystems) != nil {
					return at(node, "allSystems must be true or false")
				}
				return nil
			},
			"include": func(node *yaml.Node) *policies.Error { return r.requirements(node, &selector.Include) },
			"exclude": func(node *yaml.Node) *policies.Error { return r.requirements(node, &selector.Exclude) },
		})
		*o.Selectors = append(*o.Selectors, selector)
		if err != nil {
			return err
		}
		_, err = selector.Compile()
		return placed(err, item)
	})
}

// requirements reads `key: [values]`, or a list of `{key, values}` as the API has them.
func (r *yamlReader) requirements(node *yaml.Node, into *[]policies.Requirement) *policies.Error {
	readValues := func(node *yaml.Node, requirement *policies.Requirement) *policies.Error {
		return r.items(node, func(item *yaml.Node) *policies.Error {
			text, err := r.text(item)
			if item.Style == 0 && strings.Contains(text, ",") && !strings.Contains(text, "{") {
				r.doubt("STRAY_CHARACTER", item, "%s is one value, commas and all: for a list, put it in [brackets]", policies.Quote(text))
			}
			requirement.Values = append(requirement.Values, text)
			return err
		})
	}
	if node.Kind == yaml.SequenceNode {
		return r.items(node, func(item *yaml.Node) *policies.Error {
			var requirement policies.Requirement
			err := r.fields(item, fields{
				"key":    r.into(&requirement.Key),
				"values": func(node *yaml.Node) *policies.Error { return readValues(node, &requirement) },
			})
			*into = append(*into, requirement)
			return err
		})
	}
	return r.pairs(node, 0, func(key, value *yaml.Node) *policies.Error {
		requirement := policies.Requirement{Key: key.Value}
		err := readValues(value, &requirement)
		*into = append(*into, requirement)
		return err
	})
}
