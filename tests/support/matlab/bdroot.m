function name = bdroot()
% The model whose callback is running.
global SL
name = SL.current;
end
