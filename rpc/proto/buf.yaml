version: v2
lint:
  use:
    - STANDARD
  except:
    # Methods answer with the resource itself, so that REST bodies have no wrapper.
    - RPC_REQUEST_RESPONSE_UNIQUE
    - RPC_REQUEST_STANDARD_NAME
    - RPC_RESPONSE_STANDARD_NAME
breaking:
  use:
    - FILE
