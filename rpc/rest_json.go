package rpc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/internal/guard"
)

const jsonType = "application/json"

var jsonOptions = protojson.MarshalOptions{UseProtoNames: true, EmitUnpopulated: true}

// jsonCodec is the gateway's JSON. Unlike the stock one it refuses unknown fields and text after the
// message, parses a body once, and ends its output with a newline.
type jsonCodec struct{}

func (jsonCodec) ContentType(any) string { return jsonType }

func (jsonCodec) Marshal(v any) ([]byte, error) {
	message, ok := v.(proto.Message)
	if !ok {
		return nil, fmt.Errorf("%T is not a message", v)
	}
	out, err := jsonOptions.Marshal(message)
	return append(out, '\n'), err
}

func (e *apiError) json() []byte {
	body, _ := jsonCodec{}.Marshal(e.proto()) // only invalid UTF-8 fails, and proto leaves none
	return body
}

func (jsonCodec) Unmarshal(data []byte, v any) error {
	message, ok := v.(proto.Message)
	if !ok {
		return fmt.Errorf("%T is not a message", v)
	}
	data = bytes.TrimPrefix(data, []byte("\uFEFF")) // as some editors save a file
	if len(bytes.TrimSpace(data)) == 0 {
		return errors.New("the request body is empty: send a JSON object")
	}
	if _, err := guard.CheckJSON(data); err != nil {
		return err
	}
	err := protojson.Unmarshal(data, message)
	if err == nil {
		return nil
	}
	cause := strings.TrimSpace(strings.TrimPrefix(err.Error(), "proto:"))
	if strings.Contains(cause, "for bytes") {
		return fmt.Errorf("a transaction must be a base64 string: %s", cause)
	}
	return fmt.Errorf("bad JSON in the request body: %s", cause)
}

func (c jsonCodec) NewDecoder(r io.Reader) runtime.Decoder {
	return runtime.DecoderFunc(func(v any) error {
		if body, ok := r.(bufferedBody); ok {
			return c.Unmarshal(body.Bytes(), v)
		}
		data, err := io.ReadAll(r)
		if err != nil {
			return err
		}
		return c.Unmarshal(data, v)
	})
}

func (c jsonCodec) NewEncoder(w io.Writer) runtime.Encoder {
	return runtime.EncoderFunc(func(v any) error {
		data, err := c.Marshal(v)
		if err == nil {
			_, err = w.Write(data)
		}
		return err
	})
}
