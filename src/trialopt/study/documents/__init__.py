"""The document of a result, as typed objects. docs/results.md says what each key means.

A key with a default is one that some action, design or earlier release does not write. Keys of later
releases are accepted. Whatever these types accept, the report can show: damage is found here, on loading.
"""
