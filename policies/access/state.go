package access

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"overrule/policies"
)

// Token is an API token. Its secret is shown once and only its hash is kept.
type Token struct {
	ID        string     `json:"id"`
	Name      string     `json:"name"`
	Hash      string     `json:"hash"`
	Grants    []Grant    `json:"grants"`
	CreatedBy string     `json:"createdBy"`
	CreatedAt time.Time  `json:"createdAt"`
	ExpiresAt *time.Time `json:"expiresAt,omitempty"`
}

const tokenPrefix = "ovr_"

// NewID returns a random id for a token or a binding.
func NewID() string { return strings.ToLower(rand.Text()[:12]) }

// NewSecret gives the token an id and a secret, and returns the secret.
func (t *Token) NewSecret() string {
	t.ID = NewID()
	secret := tokenPrefix + t.ID + "_" + rand.Text() + rand.Text()
	// The secret has 256 random bits, so a slow hash would add nothing.
	t.Hash = hashOf(secret).String()
	return secret
}

type digest [sha256.Size]byte

func hashOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

func (d digest) String() string { return hex.EncodeToString(d[:]) }

// Binding gives a role to an OIDC subject, or to the members of an OIDC group.
type Binding struct {
	ID      string  `json:"id"`
	Subject *string `json:"subject,omitempty"`
	Group   *string `json:"group,omitempty"`
	Grant   Grant   `json:"grant"`
}

// State is the tokens and bindings of a workspace at one revision. It is immutable.
type State struct {
	Tokens   policies.Tree[*Token]
	Bindings policies.Tree[*Binding]
	// Secured is set with the first token and never cleared, so that revoking
	// the last one does not open the server to all.
	Secured bool
}

// KeyOwner stands in the place of an owner's id in the keys of this state. No id can be spelt so.
const KeyOwner = "@access"

const (
	tokenPart   policies.Part = "token"
	bindingPart policies.Part = "binding"
	securedPart policies.Part = "secured"
)

func edit[T any](part policies.Part, id string, before, after *T) policies.Edit {
	e := policies.Edit{Key: policies.NewKey(KeyOwner, part, id)}
	if before != nil {
		e.Before = policies.Encode(before)
	}
	if after != nil {
		e.After = policies.Encode(after)
	}
	return e
}

// SetToken returns the edits that store a token, or revoke it if token is nil.
func (s *State) SetToken(id string, token *Token) []policies.Edit {
	edits := []policies.Edit{edit(tokenPart, id, s.Tokens.Get(id), token)}
	if !s.Secured {
		edits = append(edits, policies.Edit{Key: policies.NewKey(KeyOwner, securedPart), After: policies.Encode(true)})
	}
	return edits
}

// SetBinding returns the edit that stores a binding, or removes it if binding is nil.
func (s *State) SetBinding(id string, binding *Binding) []policies.Edit {
	return []policies.Edit{edit(bindingPart, id, s.Bindings.Get(id), binding)}
}

// Forget returns the edits that take back every grant over deleted owners, so
// that a later owner of the same id does not inherit them.
func (s *State) Forget(deleted map[string]bool) (edits []policies.Edit) {
	isOver := func(g Grant) bool { return deleted[g.Scope] }
	for id, token := range s.Tokens.All() {
		if slices.ContainsFunc(token.Grants, isOver) {
			trimmed := *token
			trimmed.Grants = slices.DeleteFunc(slices.Clone(token.Grants), isOver)
			edits = append(edits, s.SetToken(id, &trimmed)...)
		}
	}
	for id, binding := range s.Bindings.All() {
		if isOver(binding.Grant) {
			edits = append(edits, s.SetBinding(id, nil)...)
		}
	}
	return edits
}

// Patch returns the state after edits of its own.
func (s *State) Patch(edits []policies.Edit) (*State, error) {
	if len(edits) == 0 {
		return s, nil
	}
	next := *s
	for _, e := range edits {
		var err error
		_, part, path := e.Key.Split()
		switch part {
		case tokenPart:
			next.Tokens, err = patch(next.Tokens, strings.Join(path, "/"), e)
		case bindingPart:
			next.Bindings, err = patch(next.Bindings, strings.Join(path, "/"), e)
		case securedPart:
			next.Secured = true
		default:
			err = fmt.Errorf("unknown part %q", part)
		}
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", e.Key, err)
		}
	}
	return &next, nil
}

func patch[T any](tree policies.Tree[*T], id string, e policies.Edit) (policies.Tree[*T], error) {
	value, err := policies.Decode[*T](e.After)
	if value == nil {
		return tree.Without(id), err
	}
	return tree.With(id, value), err
}
