package review

import (
	"fmt"
	"slices"

	"overrule/policies/library"
	"overrule/policies/phrase"
)

// Given says which parts of the requests were named by the caller, and so do not come from the model.
type Given struct {
	Subject, Resource, Action, Context bool
}

// LeftOut says, in sentences, which requests a review does not ask about.
func (m *Model) LeftOut(given Given) (sentences []string) {
	if !given.Subject {
		sentences = append(sentences, m.subjectsLeftOut())
	}
	if !given.Resource {
		sentences = append(sentences, m.resourcesLeftOut()...)
	}
	if !given.Action {
		sentences = append(sentences, m.actionsLeftOut())
	}
	isAsked := map[string]bool{"users": !given.Subject, "service_accounts": !given.Subject, "resources": !given.Resource, "actions": !given.Action}
	for _, part := range m.nameless {
		if isAsked[part] {
			sentences = append(sentences, fmt.Sprintf("Some of the model's %s have no text for a name, and are left out.", part))
		}
	}
	if m.isLive && len(sentences) > 0 {
		sentences = append(sentences, "The model depends on the request or the clock. Its names are those that it has now, for a request with no subject, action or resource.")
	}
	if given.Context {
		return append(sentences, "Each request holds a subject, an action, a resource and the context. A rule finds anything else, such as a token, missing.")
	}
	return append(sentences, "Each request holds a subject, an action and a resource. A rule finds anything else, such as a context or a token, missing.")
}

func (m *Model) subjectsLeftOut() string {
	sentence := fmt.Sprintf("Only the model's users and service accounts are asked about (%d).", len(m.Subjects))
	if len(m.Subjects) == 0 {
		sentence = "The model has no users or service accounts, so nobody is asked about."
	}
	return sentence + alsoNamed("Groups or bindings", m.beyond.Subjects)
}

func (m *Model) actionsLeftOut() string {
	sentence := fmt.Sprintf("Only the actions that roles spell out are asked about (%d).", len(m.Actions))
	if m.listsActions {
		sentence = fmt.Sprintf("Only the model's actions are asked about (%d).", len(m.Actions))
	} else if len(m.Actions) == 0 {
		sentence = "The model lists no actions, and no role spells one out, so none is asked about."
	}
	return sentence + alsoNamed("Roles", m.beyond.Actions)
}

func (m *Model) resourcesLeftOut() []string {
	sentence := fmt.Sprintf("Only the resources that roles name are asked about (%d).", len(m.Resources))
	if m.listsResources {
		sentence = fmt.Sprintf("Only the model's resources are asked about (%d).", len(m.Resources))
	} else if len(m.Resources) == 0 {
		sentence = "The model lists no resources, and no role names one, so none is asked about."
	}
	sentences := []string{sentence + alsoNamed("Roles", m.beyond.Resources)}
	if first := slices.IndexFunc(m.Resources, library.IsGlob); first >= 0 {
		sentences = append(sentences, fmt.Sprintf("A glob, such as %s, is asked as it is written. A resource that fits it may be decided otherwise.", phrase.Text(m.Resources[first])))
	}
	return sentences
}

func alsoNamed(by string, names []string) string {
	if len(names) == 0 {
		return ""
	}
	return fmt.Sprintf(" %s also name %s.", by, phrase.And(phrase.Quoted(names)))
}
