package server_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"overrule/cmd/internal/apitest"
)

var (
	// An operation, and the answer that directly follows it, if one does.
	docsExample = regexp.MustCompile("(?s)```graphql\n(.*?)```\n(?:\\s*```json\n(.*?)```)?")
	docsCode    = regexp.MustCompile("(?s)```.*?```")
	docsLink    = regexp.MustCompile(`\]\(([^):\s]+)\)`)
	docsHeading = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\w -]`)

	repository = os.DirFS("../../..")
)

func docsPages(t *testing.T) []string {
	t.Helper()
	pages, err := fs.Glob(repository, "docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("found no pages in docs/: %v", err)
	}
	return append(pages, "README.md")
}

func readPage(t *testing.T, name string) string {
	t.Helper()
	text, err := fs.ReadFile(repository, name)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// Each page gets a demo of its own, and its examples run in order, as a reader would type them.
func TestDocsExamples(t *testing.T) {
	found := 0
	for _, page := range docsPages(t) {
		examples := docsExample.FindAllStringSubmatch(readPage(t, page), -1)
		found += len(examples)
		if len(examples) == 0 {
			continue
		}
		t.Run(path.Base(page), func(t *testing.T) {
			s := startDemo(t)
			for _, example := range examples {
				runDocsExample(t, s.API, example[1], example[2])
			}
		})
	}
	if found == 0 {
		t.Fatal("found no GraphQL examples")
	}
}

func runDocsExample(t *testing.T, api apitest.API, operation, shown string) {
	t.Helper()
	var answer apitest.JSON
	if strings.HasPrefix(operation, "subscription") {
		answer = api.Subscribe(operation)()
	} else {
		answer = api.Try(operation)
	}
	_, hasErrors := answer.Find("errors")
	refused := strings.Contains(answer.String(), `"userErrors":[{`)
	if hasErrors || refused || answer.Get("data").Value == nil {
		t.Fatalf("%s\nfailed: %s", operation, answer)
	}
	if strings.HasPrefix(operation, "mutation") && !strings.Contains(operation, "userErrors") {
		t.Errorf("%s\ndoes not select userErrors, so a refusal would go unseen", operation)
	}
	if shown != "" {
		answer.Is(shown)
	}
}

func TestDocsLinks(t *testing.T) {
	prose := func(page string) string { return docsCode.ReplaceAllString(readPage(t, page), "") }
	for _, page := range docsPages(t) {
		for _, link := range docsLink.FindAllStringSubmatch(prose(page), -1) {
			file, anchor, _ := strings.Cut(link[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			isAnchor := func(heading []string) bool {
				return anchor == strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
			}
			if _, err := fs.Stat(repository, target); err != nil {
				t.Errorf("%s links to %s: %v", page, link[1], err)
			} else if anchor != "" && !slices.ContainsFunc(docsHeading.FindAllStringSubmatch(prose(target), -1), isAnchor) {
				t.Errorf("%s links to %s, and there is no such heading", page, link[1])
			}
		}
	}
}

func TestEveryWarningsCodeIsInTheManual(t *testing.T) {
	code := regexp.MustCompile(`(?:warn|warnAt|doubt|doubtf|Problemf)\("([A-Z_]+)"|[cC]ode +:?= "([A-Z_]+)"`)
	manual := readPage(t, "docs/warnings.md")
	found := 0
	for _, pattern := range []string{"engine/lint/*", "engine/*warnings", "library/*", "folder/*", "plaintext/*", "workspace/draft", "workspace/warnings", "workspace/sourcefolders", "workspace/memberships", "workspace/proposals_write"} {
		files, _ := fs.Glob(repository, "policies/"+pattern+".go")
		for _, file := range files {
			for _, match := range code.FindAllStringSubmatch(readPage(t, file), -1) {
				found++
				if name := match[1] + match[2]; !strings.Contains(manual, "`"+name+"`") {
					t.Errorf("%s gives the code %s, which docs/warnings.md lacks", file, name)
				}
			}
		}
	}
	if found < 30 {
		t.Errorf("found only %d codes", found)
	}
}
