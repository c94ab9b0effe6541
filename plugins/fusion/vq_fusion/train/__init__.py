"""Training in closed loop: each round encodes a sample with the real codec, and refits the model.

`adaptation` makes a small change to the shipped model, and `from_scratch` trains a whole one. This
package imports `encode` and `decode`, and only `codec` imports it.
"""
