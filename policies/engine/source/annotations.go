package source

import (
	"regexp"
	"slices"
	"sort"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"go.yaml.in/yaml/v3"
)

// Annotations are read here rather than by OPA's parser, which refuses a whole
// module over METADATA comments that DAS accepts.

// metadataBlock is a `# METADATA` comment and the comments that follow it.
type metadataBlock struct {
	start *ast.Location
	// opening is the first comment. The text of its location will not do, since OPA's compiler overwrites that.
	opening string
	lines   []string
}

func (b metadataBlock) lastRow() int { return b.start.Row + len(b.lines) }

func (b metadataBlock) yaml() string { return strings.Join(b.lines, "\n") + "\n" }

func metadataBlocks(syntax *ast.Module) (blocks []metadataBlock) {
	for _, comment := range syntax.Comments {
		text := string(comment.Text)
		last := len(blocks) - 1
		if strings.HasPrefix(strings.TrimSpace(text), "METADATA") {
			blocks = append(blocks, metadataBlock{start: comment.Location, opening: "#" + text})
		} else if last >= 0 && blocks[last].lastRow()+1 == comment.Location.Row {
			blocks[last].lines = append(blocks[last].lines, text)
		}
	}
	return blocks
}

var titleComment = regexp.MustCompile(`^\s*title:\s*(\S.*?)\s*$`)

// Titles maps the first row of each rule to its title: from the METADATA block
// above it, or from a `#title:` comment just above or within it, as DAS writes.
func (m *Module) Titles() map[int]string {
	titles := map[int]string{}
	for _, block := range metadataBlocks(m.Syntax) {
		var annotation struct{ Title string }
		err := yaml.Unmarshal([]byte(block.yaml()), &annotation)
		rule := m.ruleAtOrAfter(block.lastRow())
		if err == nil && rule != nil && annotation.Title != "" {
			titles[rule.Location.Row] = annotation.Title
		}
	}
	for _, comment := range m.Syntax.Comments {
		match := titleComment.FindSubmatch(comment.Text)
		if match == nil {
			continue
		}
		rule := m.ruleAtOrAfter(comment.Location.Row)
		if rule != nil && titles[rule.Location.Row] == "" {
			titles[rule.Location.Row] = string(match[1])
		}
	}
	return titles
}

// ruleAtOrAfter returns the first rule that ends on or after a row. What is
// above the package line belongs to no rule.
func (m *Module) ruleAtOrAfter(row int) *ast.Rule {
	rules := m.Syntax.Rules
	i := sort.Search(len(rules), func(i int) bool {
		place := rules[i].Location
		return place.Row+strings.Count(string(place.Text), "\n") >= row
	})
	if i == len(rules) || row < m.Syntax.Package.Location.Row {
		return nil
	}
	return rules[i]
}

// ReadsAnnotations reports whether the module calls rego.metadata.rule or rego.metadata.chain.
func (m *Module) ReadsAnnotations() (reads bool) {
	m.Walk(ast.NewGenericVisitor(func(node any) bool {
		if ref, isRef := node.(ast.Ref); isRef {
			reads = reads || ref.Equal(ast.RegoMetadataRule.Ref()) || ref.Equal(ast.RegoMetadataChain.Ref())
		}
		return reads
	}))
	return reads
}

// withoutRules returns a copy of a module less some rules, and less their
// METADATA blocks, which OPA would otherwise take for those of the next rule.
func (m *Module) withoutRules(isDropped func(*ast.Rule) bool) *Module {
	rest := m.Copy()
	for _, block := range metadataBlocks(m.Syntax) {
		if rule := m.ruleAtOrAfter(block.lastRow()); rule != nil && isDropped(rule) {
			rest.Syntax.Comments = slices.DeleteFunc(slices.Clone(rest.Syntax.Comments), func(comment *ast.Comment) bool {
				return block.start.Row <= comment.Location.Row && comment.Location.Row <= block.lastRow()
			})
		}
	}
	rest.Syntax.Rules = slices.DeleteFunc(rest.Syntax.Rules, isDropped)
	return rest
}

// TextWithoutAnnotations makes plain comments of the METADATA blocks, which OPA
// holds to rules of scope and schema that decisions here do not depend on.
func (m *Module) TextWithoutAnnotations() string {
	lines := strings.Split(m.Text, "\n")
	for _, block := range metadataBlocks(m.Syntax) {
		comment := strings.TrimSpace(block.opening)
		plain := strings.Replace(comment, "METADATA", "Metadata", 1)
		row := block.start.Row - 1
		lines[row] = strings.Replace(lines[row], comment, plain, 1)
	}
	return strings.Join(lines, "\n")
}
