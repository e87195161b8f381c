package configs

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Load returns the defaults, overridden by the file at path unless that is empty,
// then by CDMIGW_* variables, then by override, which may be nil. It reports every
// fault that it finds, each with its line.
func Load(path string, override func(*Config)) (Config, error) {
	c := Default()
	d := &decoder{file: path, lines: make(map[string]int)}
	if path != "" {
		data, err := os.ReadFile(path)
		if err != nil {
			return c, fmt.Errorf("read the configuration: %w", err)
		}
		root, err := parse(data)
		if err != nil {
			return c, fmt.Errorf("%s: %w", path, err)
		}
		if root != nil {
			d.decode(root, reflect.ValueOf(&c).Elem(), "")
		}
	}
	d.environment(reflect.ValueOf(&c).Elem(), "")
	if override != nil {
		override(&c)
	}
	if len(d.faults) == 0 {
		c.validate(d)
	}
	return c, errors.Join(d.faults...)
}

func parse(data []byte) (*yaml.Node, error) {
	marked := bytes.HasPrefix(data, []byte{0xFF, 0xFE}) || bytes.HasPrefix(data, []byte{0xFE, 0xFF})
	if bytes.HasPrefix(data, []byte{0xFF, 0xFE, 0, 0}) || !marked && bytes.IndexByte(data, 0) >= 0 {
		return nil, errors.New("the file looks like UTF-32, or UTF-16 without a byte-order mark; save it as UTF-8")
	}
	documents := yaml.NewDecoder(bytes.NewReader(data))
	var first, second yaml.Node
	err := documents.Decode(&first)
	if err == nil {
		if err = documents.Decode(&second); err == nil && second.Content[0].Tag != "!!null" {
			return nil, fmt.Errorf("line %d: a second document starts here; the file must have one", second.Line)
		}
	}
	switch {
	case err != nil && strings.Contains(err.Error(), "UTF-8"):
		return nil, errors.New("the file is not valid UTF-8, perhaps a legacy code page; save it as UTF-8")
	case err != nil && !errors.Is(err, io.EOF):
		hint := ""
		if bytes.Contains(data, []byte("\n\t")) {
			hint = "; YAML is indented with spaces, not tabs"
		} else if bytes.Contains(data, []byte("\u00a0")) {
			hint = "; the file has a no-break space, which YAML does not take for a space"
		} else if bytes.Contains(data, []byte("```")) {
			hint = "; the file has a Markdown fence, ```, which is not YAML"
		}
		return nil, fmt.Errorf("%s%s", strings.TrimPrefix(err.Error(), "yaml: "), hint)
	case len(first.Content) == 0:
		return nil, nil
	}
	return first.Content[0], nil
}

// environment sets each single-valued key from its variable, if that is set:
// limits.values from CDMIGW_LIMITS_VALUES.
func (d *decoder) environment(v reflect.Value, path string) {
	for field, value := range v.Fields() {
		key := join(path, field.Tag.Get("yaml"))
		switch value.Kind() {
		case reflect.Struct:
			d.environment(value, key)
		case reflect.Map, reflect.Slice:
		default:
			name := "CDMIGW_" + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
			if text := os.Getenv(name); text != "" {
				delete(d.lines, key)
				if err := setScalar(value, text); err != nil {
					d.faults = append(d.faults, fmt.Errorf("%s %w", name, err))
				}
			}
		}
	}
}
